/** Which export suits which wallet, and how each takes it. docs/wallets.md has the sources. */

import type { Chain } from "../../src/chains/chain.ts";
import type { ExportFormat } from "../../src/chains/export.ts";
import type { MnemonicFacts, Secret } from "../../src/chains/secret.ts";

/** One way into one wallet. */
export interface Way {
  format: ExportFormat;
  /** The chains on which that wallet then shows the addresses that we work out. */
  chains: Chain[];
  steps: string[];
  /** Which phrases the wallet takes, if not all. */
  takes?: (facts: MnemonicFacts) => boolean;
}

/** A wallet that an heir may have, and its ways in, the best first. */
export interface WalletApp {
  name: string;
  about: string;
  ways: Way[];
}

/** How the page names each kind of address. */
export const CHAIN_NAMES: Record<Chain, string> = {
  bitcoin: "Bitcoin, addresses with bc1q (Native SegWit)",
  "bitcoin-taproot": "Bitcoin, addresses with bc1p (Taproot)",
  "bitcoin-nested": "Bitcoin, addresses with 3 (Nested SegWit)",
  "bitcoin-legacy": "Bitcoin, addresses with 1 (Legacy)",
  ethereum: "Ethereum",
  solana: "Solana",
};

/** How the page names each form of export. */
export const FORMAT_NAMES: Record<ExportFormat, string> = {
  mnemonic: "Recovery phrase (BIP-39)",
  electrum: "Key for Electrum",
  descriptor: "Bitcoin descriptor",
  "ethereum-key": "Ethereum private key",
  "solana-key": "Solana private key",
  xprv: "Extended private key (xprv)",
  pkcs8: "PKCS#8 file",
  hex: "Hexadecimal",
};

const BITCOIN: Chain[] = ["bitcoin", "bitcoin-taproot", "bitcoin-nested", "bitcoin-legacy"];

const isEnglish = ({ language }: MnemonicFacts) => language === "english";
const isPlain = (facts: MnemonicFacts) => isEnglish(facts) && !facts.hasPassphrase;

const RESTORE =
  "Choose to import or restore a wallet that you already have, not to make a new one.";
const TYPE_PHRASE = "When it asks for the recovery phrase or seed words, type the secret below.";
const phrase = (chains: Chain[], takes?: Way["takes"], ...more: string[]): Way => ({
  format: "mnemonic",
  chains,
  takes,
  steps: [RESTORE, TYPE_PHRASE, ...more],
});
const privateKey = (format: ExportFormat, chain: Chain): Way => ({
  format,
  chains: [chain],
  steps: [
    "If it is new, let it make an empty wallet first.",
    "Choose to add or import an account with a private key, and paste the secret below.",
  ],
});

const WALLETS: WalletApp[] = [
  {
    name: "Electrum",
    about: "Bitcoin, on a computer",
    ways: [
      {
        format: "electrum",
        chains: ["bitcoin", "bitcoin-nested", "bitcoin-legacy"],
        steps: [
          "Choose File, then New/Restore, and give the wallet a name.",
          "If the secret below has a colon in it, choose “Import Bitcoin addresses or private " +
            "keys”. If not, choose “Standard wallet”, and then “Use a master key”.",
          "Paste the secret.",
          "To see its addresses, choose View, then Show Addresses.",
        ],
      },
    ],
  },
  { name: "Sparrow", about: "Bitcoin, on a computer", ways: [phrase(BITCOIN, isEnglish)] },
  { name: "BlueWallet", about: "Bitcoin, on a phone", ways: [phrase(BITCOIN)] },
  {
    name: "Bitcoin Core",
    about: "Bitcoin, for experts",
    ways: [
      {
        format: "descriptor",
        chains: BITCOIN,
        steps: [
          "Make a blank wallet, and open the console.",
          'Give each line of the secret below to importdescriptors, with "timestamp": 0. For a ' +
            'second line, add "internal": true.',
        ],
      },
    ],
  },
  {
    name: "MetaMask",
    about: "Ethereum",
    ways: [phrase(["ethereum"], isPlain), privateKey("ethereum-key", "ethereum")],
  },
  {
    name: "Rabby",
    about: "Ethereum",
    ways: [phrase(["ethereum"], isEnglish), privateKey("ethereum-key", "ethereum")],
  },
  {
    name: "Phantom or Solflare",
    about: "Solana",
    ways: [phrase(["solana"], isPlain), privateKey("solana-key", "solana")],
  },
  {
    name: "Trezor or Ledger",
    about: "A small device, for several kinds of coin",
    ways: [
      phrase(
        [...BITCOIN, "ethereum"],
        (facts) => isEnglish(facts) && [12, 18, 24].includes(facts.wordCount),
        "Use a new device. Resetting one that is in use erases the wallet that is on it.",
      ),
    ],
  },
  {
    name: "Exodus or Trust Wallet",
    about: "Several kinds of coin",
    ways: [phrase(["bitcoin", "ethereum"], isPlain, "Exodus may take only a phrase of 12 words.")],
  },
];

/** The wallets that can load this secret, each with its best way in. */
export function walletsFor(secret: Secret): (Omit<WalletApp, "ways"> & { way: Way })[] {
  const formats = secret.formats();
  const chains = secret.chains();
  const facts = secret.mnemonicFacts();
  return WALLETS.flatMap(({ name, about, ways }) => {
    const way = ways
      .map((each) => ({ ...each, chains: each.chains.filter((chain) => chains.includes(chain)) }))
      .filter((each) => formats.includes(each.format) && each.chains.length > 0)
      .find(({ takes }) => takes === undefined || (facts !== undefined && takes(facts)));
    return way === undefined ? [] : [{ name, about, way }];
  });
}
