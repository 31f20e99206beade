/** What a kit holds, and all that comes of it: other keys, addresses and exports. */

import { CtdapError, malformed } from "../errors.ts";
import { concat, equalBytes, hkdf, randomBytes, utf8 } from "../protocol/bytes.ts";
import {
  type Context,
  derive,
  encodeContext,
  HOLDS,
  type Holds,
  readContext,
} from "../protocol/context.ts";
import { Fields } from "../protocol/json.ts";
import { addressOf, type Chain } from "./chain.ts";
import {
  type Export,
  EXPORT_FORMATS,
  type ExportFormat,
  exportKeys,
  type ExportRequest,
} from "./export.ts";
import { readImport } from "./import.ts";
import {
  accountCurve,
  accountOf,
  chainsOf,
  derivedKeys,
  KEY_ALGORITHMS,
  keyAt,
  type Keys,
  nodeAt,
  ownBytes,
  type Place,
  publicKeyOf,
  walletOf,
} from "./keys.ts";
import { decodeMnemonic, encodeMnemonic, type Language, wordsOf } from "./mnemonic.ts";
import { HARDENED, parsePath } from "./tree.ts";
import { unsupported } from "./unsupported.ts";

/** What decides which wallets can load a mnemonic. None of it helps to guess the words. */
export interface MnemonicFacts {
  language: Language;
  wordCount: number;
  hasPassphrase: boolean;
}

/** The context of a wallet's own kit. Its key is a root's main wallet. */
export const MAIN_WALLET: Readonly<Context> = { algorithm: "bip39", domain: "wallet", index: 0 };

const KEY_BYTES = 32;
const ACCOUNT_STEPS = 3;

/** The secret of one kit. Its bytes are in private fields, so no log or JSON shows them. */
export class Secret {
  readonly holds: Holds;
  readonly context: Readonly<Context>;
  /** What its addresses and exports are of: a whole wallet, one account of one, or one key. */
  readonly kind: "wallet" | "account" | "key";
  #contents: { bytes: Uint8Array; keys: Keys } | undefined;
  /** Finding them takes a trial of each export, which is slow enough to be felt. */
  #formats: ExportFormat[] | undefined;

  /** Checks and copies what an artifact with this `holds` and this context had in it. */
  constructor(holds: Holds, context: Context, bytes: Uint8Array) {
    this.holds = checkedHolds(holds);
    this.context = Object.freeze(checkedContext(context));
    const copy = Uint8Array.from(bytes);
    const keys = keysOf(holds, this.context, copy);
    this.kind = keys.kind;
    this.#contents = { bytes: copy, keys };
  }

  /** A new random root, as a wallet's own kit holds it. */
  static generate(): Secret {
    return Secret.#take("root", MAIN_WALLET, randomBytes(KEY_BYTES));
  }

  /**
   * An existing wallet, from its BIP-39 words in any language or its SeedQR's digits. Show its
   * owner `importWarnings` and the first addresses, since any passphrase gives some wallet.
   */
  static fromMnemonic(words: string, passphrase = ""): Secret {
    const { mnemonic } = readImport(words, passphrase);
    return Secret.#take("bip39", MAIN_WALLET, encodeMnemonic(mnemonic));
  }

  /** @internal A copy of the bytes that a kit seals. */
  revealBytes(): Uint8Array {
    return Uint8Array.from(this.#open().bytes);
  }

  /**
   * Overwrites the bytes, after which every method throws. It cannot reach the texts and copies
   * that were handed out, nor those that the JavaScript engine has made.
   */
  wipe(): void {
    const { bytes, keys } = this.#contents ?? {};
    bytes?.fill(0);
    if (keys?.kind === "wallet") {
      keys.mnemonic.entropy.fill(0);
      keys.seed.fill(0);
    } else if (keys?.kind === "key") {
      keys.key.fill(0);
    }
    this.#contents = undefined;
  }

  /** @internal A copy of the root, from which the owner's key and every context's key come. */
  root(): Uint8Array {
    const { bytes, keys } = this.#open();
    if (this.holds === "root") {
      return Uint8Array.from(bytes);
    }
    if (keys.kind === "wallet" && keys.isImported) {
      return importedRoot(keys.seed);
    }
    throw unsupported("this kit holds neither a root nor an imported wallet, so no other key");
  }

  /** @internal What a new path that holds `holds` for `context` seals. */
  forPath(holds: Holds, context: Context): Secret {
    switch (checkedHolds(holds)) {
      case "key":
        return this.derive(keyContext(context));
      case "root":
        return Secret.#take("root", keyContext(context), this.root());
      case "bip39":
        if (this.holds !== "bip39") {
          throw unsupported("only a path of an imported wallet can hold `bip39`");
        }
        return Secret.#take("bip39", keyContext(context), this.revealBytes());
      case "xprv":
        return this.#account(checkedContext(context));
    }
  }

  /** The key that the root gives for a context. That is never an imported wallet itself. */
  derive(context: Context): Secret {
    const checked = checkedContext(context);
    const root = this.root();
    const key = derive(root, checked);
    root.fill(0);
    return Secret.#take("key", checked, key);
  }

  /**
   * The owner's main wallet, if this is a root whose context names another key. It is then a
   * second thing to export, which its recipient would not know to look for.
   */
  mainWallet(): Secret | undefined {
    this.#open();
    const isMain = equalBytes(encodeContext(this.context), encodeContext(MAIN_WALLET));
    return this.holds === "root" && !isMain ? this.derive(MAIN_WALLET) : undefined;
  }

  /** A copy of the key that the context names, as `ctdap activate --reveal` shows it. */
  controlKey(): Uint8Array {
    return ownBytes(this.#contextKeys());
  }

  /** The control key's algorithm, a colon and its public key in hex. Plain bytes have none. */
  publicKey(): string | undefined {
    return publicKeyOf(this.#contextKeys());
  }

  /** The chains on which it has addresses. */
  chains(): Chain[] {
    return chainsOf(this.#open().keys);
  }

  /** An address to receive at, on the main network. */
  address(chain: Chain, place: Place = {}): string {
    return addressOf(chain, keyAt(this.#open().keys, chain, place));
  }

  /** The forms that `export` can write, with those that wallets load first. */
  formats(): ExportFormat[] {
    const chains = [undefined, ...this.chains()];
    this.#formats ??= EXPORT_FORMATS.filter((format) =>
      chains.some((chain) => this.#canExport({ format, chain })),
    );
    return [...this.#formats];
  }

  /** The file that `ctdap export` writes, and the address to compare once it is loaded. */
  export(request: ExportRequest): Export {
    const { format, chain } = request;
    const isOfContext = (format === "hex" || format === "pkcs8") && chain === undefined;
    return exportKeys(isOfContext ? this.#contextKeys() : this.#open().keys, request);
  }

  /** What the `mnemonic` export is like, if there is one. */
  mnemonicFacts(): MnemonicFacts | undefined {
    const { keys } = this.#open();
    if (keys.kind !== "wallet") {
      return undefined;
    }
    const { language, passphrase } = keys.mnemonic;
    return { language, wordCount: wordsOf(keys.mnemonic).length, hasPassphrase: passphrase !== "" };
  }

  /** A secret of bytes that nobody else has, and that are wiped once they are copied. */
  static #take(holds: Holds, context: Context, bytes: Uint8Array): Secret {
    try {
      return new Secret(holds, context, bytes);
    } finally {
      bytes.fill(0);
    }
  }

  /** Zeros are a key too, so a wiped secret must not go on to give addresses. */
  #open(): { bytes: Uint8Array; keys: Keys } {
    if (this.#contents === undefined) {
      throw unsupported("this secret has been wiped");
    }
    return this.#contents;
  }

  /** An imported wallet under another algorithm has a derived key too, which is on no chain. */
  #contextKeys(): Keys {
    const { algorithm } = this.context;
    if (this.holds !== "bip39" || algorithm === "bip39") {
      return this.#open().keys;
    }
    const root = this.root();
    const key = derive(root, this.context);
    root.fill(0);
    return derivedKeys(algorithm, key);
  }

  #canExport(request: ExportRequest): boolean {
    try {
      this.export(request);
      return true;
    } catch (error) {
      if (error instanceof CtdapError) {
        return false;
      }
      throw error;
    }
  }

  /** An account of the owner's wallet: the imported one, or else the root's main wallet. */
  #account(context: Context): Secret {
    const curve = accountCurve(context);
    const path = parsePath(context.domain);
    const mustBeHardened = curve === "ed25519" ? path : path.slice(0, ACCOUNT_STEPS);
    if (path.length < ACCOUNT_STEPS || mustBeHardened.some((step) => step < HARDENED)) {
      throw malformed(
        "an account's path must begin with three hardened steps, as m/84'/0'/0' does, " +
          "and for slip10-ed25519 every step must be hardened",
      );
    }
    if (context.index !== 0) {
      throw malformed("an account is named by its path, so its context's index must be 0");
    }
    const main = this.holds === "bip39" ? undefined : this.derive(MAIN_WALLET);
    const { keys } = (main ?? this).#open();
    if (keys.kind !== "wallet") {
      throw new TypeError("a main wallet is a wallet");
    }
    const { chainCode, key } = nodeAt(keys, curve, path);
    main?.wipe();
    return Secret.#take("xprv", context, concat(chainCode, key));
  }
}

function keysOf(holds: Holds, context: Context, bytes: Uint8Array): Keys {
  if (holds === "bip39") {
    return walletOf(decodeMnemonic(bytes), true);
  }
  const length = holds === "xprv" ? 2 * KEY_BYTES : KEY_BYTES;
  if (bytes.length !== length) {
    throw malformed(`a kit that holds \`${holds}\` must have a secret of ${length} bytes`);
  }
  if (holds === "xprv") {
    return accountOf(context, bytes);
  }
  return derivedKeys(context.algorithm, holds === "root" ? derive(bytes, context) : bytes);
}

function importedRoot(seed: Uint8Array): Uint8Array {
  return hkdf(utf8("CT-DAP-v1 import"), seed, new Uint8Array());
}

function checkedHolds(holds: Holds): Holds {
  if (!HOLDS.includes(holds)) {
    throw malformed(`\`holds\` must be one of ${HOLDS.join(", ")}`);
  }
  return holds;
}

function checkedContext(context: Context): Context {
  return readContext(new Fields(context, "the context"));
}

/** A misspelt algorithm would leave the heir plain bytes, and not the key that was meant. */
function keyContext(context: Context): Context {
  const checked = checkedContext(context);
  if (!KEY_ALGORITHMS.includes(checked.algorithm)) {
    throw unsupported(`a key's algorithm must be one of ${KEY_ALGORITHMS.join(", ")}`);
  }
  return checked;
}
