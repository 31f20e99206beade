/** The forms in which other wallets and tools load a key, as docs/wallets.md gives their bytes. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { base58 } from "@scure/base";
import { WIF } from "@scure/btc-signer/payment.js";

import { malformed } from "../errors.ts";
import { toPem } from "../key-file/pem.ts";
import { bigEndian, concat, toHex } from "../protocol/bytes.ts";
import { accountPath, addressOf, type Chain, curveOf } from "./chain.ts";
import { withChecksum } from "./descriptor.ts";
import {
  type Account,
  chainsOf,
  defaultAccount,
  keyAt,
  type Keys,
  nodeAt,
  ownBytes,
  type Place,
  type Wallet,
} from "./keys.ts";
import { wordsOf } from "./mnemonic.ts";
import { toPkcs8 } from "./pkcs8.ts";
import { extendedKey, fingerprintOf, type Path, showPath } from "./tree.ts";
import { unsupported } from "./unsupported.ts";

/** Every form, with those that wallets load before those for programmers. */
export const EXPORT_FORMATS = [
  "mnemonic",
  "electrum",
  "descriptor",
  "ethereum-key",
  "solana-key",
  "xprv",
  "pkcs8",
  "hex",
] as const;

/** A form of export, as `ctdap export --format` names it. */
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

/** `mnemonic`, `xprv` and `hex` take nothing more. `electrum` and `descriptor` take no index. */
export interface ExportRequest extends Place {
  format: ExportFormat;
  /** By default the form's own chain, or that of the account that the kit holds, or `bitcoin`. */
  chain?: Chain;
}

/** A private key, ready for another wallet. */
export interface Export {
  /** The whole file, with a line feed at its end. It is secret. */
  text: string;
  /** The first address that the other wallet must show. Some keys are on no chain. */
  address?: string;
  /** The chain of that address. */
  chain?: Chain;
}

const XPRV_VERSION = 0x0488ade4;

/** How Electrum is told the kind of address: by an extended key's version, or a key's prefix. */
const ELECTRUM: Partial<Record<Chain, { version: number; prefix: string }>> = {
  bitcoin: { version: 0x04b2430c, prefix: "p2wpkh" },
  "bitcoin-nested": { version: 0x049d7878, prefix: "p2wpkh-p2sh" },
  "bitcoin-legacy": { version: XPRV_VERSION, prefix: "p2pkh" },
};

const DESCRIPTORS: Partial<Record<Chain, (key: string) => string>> = {
  bitcoin: (key) => `wpkh(${key})`,
  "bitcoin-taproot": (key) => `tr(${key})`,
  "bitcoin-nested": (key) => `sh(wpkh(${key}))`,
  "bitcoin-legacy": (key) => `pkh(${key})`,
};

/** The export that was asked for, or an error that says why there is none. */
export function exportKeys(keys: Keys, request: ExportRequest): Export {
  const { format } = request;
  switch (format) {
    case "mnemonic":
      return wholeExport(keys, request, mnemonicText(keys));
    case "xprv":
      return wholeExport(keys, request, xprvText(keys));
    case "hex":
      return wholeExport(keys, request, lines(toHex(ownBytes(keys))));
    case "electrum":
    case "descriptor":
      return bitcoinExport(keys, request);
    case "ethereum-key":
      return keyExport(keys, request, "ethereum", (key) => lines(`0x${toHex(key)}`));
    case "solana-key":
      return keyExport(keys, request, "solana", solanaText);
    case "pkcs8":
      return pkcs8Export(keys, request);
    default:
      throw malformed(`the format must be one of ${EXPORT_FORMATS.join(", ")}`);
  }
}

/** A form that has all of the keys, and so can be of no one chain, account or index. */
function wholeExport(keys: Keys, request: ExportRequest, text: string): Export {
  if ((request.chain ?? request.account) !== undefined || hasIndex(request)) {
    throw unsupported(`\`${request.format}\` takes no chain, account or index`);
  }
  const [chain] = chainsOf(keys);
  if (chain === undefined) {
    return { text };
  }
  return { text, chain, address: addressOf(chain, keyAt(keys, chain, {})) };
}

function mnemonicText(keys: Keys): string {
  if (keys.kind !== "wallet") {
    throw unsupported("only a whole wallet has a `mnemonic`");
  }
  const { passphrase } = keys.mnemonic;
  const words = wordsOf(keys.mnemonic).join(" ");
  return passphrase === "" ? lines(words) : lines(words, passphrase);
}

function xprvText(keys: Keys): string {
  if (keys.kind !== "account" || keys.node.curve !== "secp256k1") {
    throw unsupported("only a bip32 account has an `xprv`");
  }
  return lines(extendedKey(keys.node, XPRV_VERSION, 0));
}

function solanaText(key: Uint8Array): string {
  return lines(base58.encode(concat(key, ed25519.getPublicKey(key))));
}

/** The key of one address, in a form that only `chain` has. */
function keyExport(
  keys: Keys,
  request: ExportRequest,
  chain: Chain,
  write: (key: Uint8Array) => string,
): Export {
  if ((request.chain ?? chain) !== chain) {
    throw unsupported(`\`${request.format}\` is only for ${chain}`);
  }
  const key = keyAt(keys, chain, request);
  return { text: write(key), chain, address: addressOf(chain, key) };
}

function pkcs8Export(keys: Keys, request: ExportRequest): Export {
  const chain = request.chain ?? accountChain(keys);
  if (chain !== undefined) {
    return keyExport(keys, request, chain, (key) => pkcs8Text(curveOf(chain), key));
  }
  if (keys.kind !== "key") {
    throw unsupported("there are many keys here, and `pkcs8` has one: name its chain");
  }
  if (request.account !== undefined || hasIndex(request)) {
    throw unsupported("an account or an index goes with a chain");
  }
  return wholeExport(keys, request, pkcs8Text(keys.algorithm, keys.key));
}

function pkcs8Text(algorithm: string, key: Uint8Array): string {
  return toPem("PRIVATE KEY", toPkcs8(algorithm, key));
}

/** `electrum` and `descriptor`, which have all the addresses of one account. */
function bitcoinExport(keys: Keys, request: ExportRequest): Export {
  if (hasIndex(request)) {
    throw unsupported(`\`${request.format}\` has every address of an account, and takes no index`);
  }
  const chain = request.chain ?? accountChain(keys) ?? "bitcoin";
  const address = addressOf(chain, keyAt(keys, chain, request));
  const path = accountPath(chain, request.account ?? defaultAccount(keys));
  const write = request.format === "electrum" ? electrumText : descriptorText;
  return { text: write(keys, chain, path), chain, address };
}

function electrumText(keys: Keys, chain: Chain, path: Path): string {
  const kind = ELECTRUM[chain];
  if (kind === undefined) {
    throw unsupported(`Electrum cannot load ${chain} keys`);
  }
  if (keys.kind === "key") {
    return lines(`${kind.prefix}:${WIF().encode(keys.key)}`);
  }
  return lines(accountKey(keys, path, kind.version));
}

function descriptorText(keys: Keys, chain: Chain, path: Path): string {
  const script = DESCRIPTORS[chain];
  if (script === undefined) {
    throw unsupported(`a \`descriptor\` is for Bitcoin, and not for ${chain}`);
  }
  if (keys.kind === "key") {
    return lines(withChecksum(script(WIF().encode(keys.key))));
  }
  const origin = depthOf(keys) === 0 ? keyOrigin(keys, path) : "";
  const key = origin + accountKey(keys, path, XPRV_VERSION);
  return lines(withChecksum(script(`${key}/0/*`)), withChecksum(script(`${key}/1/*`)));
}

/** A kit that holds just this account does not know its parent. */
function accountKey(keys: Wallet | Account, path: Path, version: number): string {
  const node = nodeAt(keys, "secp256k1", path);
  if (depthOf(keys) === path.length) {
    return extendedKey(node, version, 0);
  }
  return extendedKey(node, version, fingerprintOf(nodeAt(keys, "secp256k1", path.slice(0, -1))));
}

/** How many steps below the master key the keys begin. */
function depthOf(keys: Wallet | Account): number {
  return keys.kind === "wallet" ? 0 : keys.node.path.length;
}

function keyOrigin(keys: Wallet | Account, path: Path): string {
  const master = toHex(bigEndian(fingerprintOf(nodeAt(keys, "secp256k1", [])), 4));
  return `[${showPath(path).replaceAll("'", "h").replace("m", master)}]`;
}

/** The chain of an account that is on just one. */
function accountChain(keys: Keys): Chain | undefined {
  const chains = keys.kind === "account" ? chainsOf(keys) : [];
  return chains.length === 1 ? chains[0] : undefined;
}

/** Index 0 is the default, so to name it asks for nothing. */
function hasIndex(request: ExportRequest): boolean {
  return (request.index ?? 0) !== 0;
}

function lines(...texts: string[]): string {
  return texts.map((text) => `${text}\n`).join("");
}
