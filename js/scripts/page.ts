/** Bundles a script, the style sheet and the licences into one page, under a strict policy. */

import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";

import { base64 } from "@scure/base";
import { build, type Plugin } from "esbuild";

import { hash, utf8 } from "../src/protocol/bytes.ts";

/** The folder with package.json. */
export const PACKAGE = resolve(import.meta.dirname, "..");

/** The page whose script is the module `entry`. */
export async function buildPage(entry: string): Promise<string> {
  const inputs = new Set<string>();
  const script = await bundle(entry, inputs);
  const style = await bundle("page/style.css", inputs);
  if (/<\/script|<script/i.test(script)) {
    throw new Error("the script has a tag in it that would confuse the page's parser");
  }
  const parts: Record<string, string> = {
    policy: policyFor(script, style),
    style: `<style>${style}</style>`,
    script: `<script>${script}</script>`,
    licences: escapeText(licencesOf(inputs)),
  };
  // One pass, so that no part is searched for another's marker.
  return readText("page/page.html").replace(
    /<!-- (style|script|licences) -->|\{(policy)\}/g,
    (_marker, element?: string, attribute?: string) => parts[element ?? attribute ?? ""] ?? "",
  );
}

function policyFor(script: string, style: string): string {
  return [
    "default-src 'none'",
    `script-src ${hashSource(script)} 'wasm-unsafe-eval'`,
    `style-src ${hashSource(style)}`,
    "worker-src blob:",
    // The file is the same for every kit, so page/network.ts narrows this to the kit's custodians.
    // The one plain address tells a certificate that is not trusted from a host that is down.
    "connect-src https: http://*:*/tls-only",
    // The empty icon, without which a browser would ask for one.
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types own-workers",
  ].join("; ");
}

function hashSource(text: string): string {
  return `'sha256-${base64.encode(hash(utf8(text)))}'`;
}

/** One module with all that it imports. Each file that goes into it is added to `inputs`. */
async function bundle(entry: string, inputs: Set<string>): Promise<string> {
  const result = await build({
    absWorkingDir: PACKAGE,
    entryPoints: [entry],
    bundle: true,
    write: false,
    metafile: true,
    format: "iife",
    platform: "browser",
    target: ["chrome100", "firefox102", "safari16"],
    minify: true,
    charset: "ascii",
    legalComments: "none",
    loader: { ".wasm": "binary" },
    plugins: [workersAsText(inputs)],
  });
  for (const output of Object.values(result.metafile.outputs)) {
    Object.keys(output.inputs).forEach((input) => inputs.add(input));
  }
  return result.outputFiles.map((file) => file.text).join("");
}

/** Makes `import source from "./name.ts?worker"` give that module, bundled, as a text. */
function workersAsText(inputs: Set<string>): Plugin {
  return {
    name: "workers-as-text",
    setup(bundler) {
      bundler.onResolve({ filter: /\?worker$/ }, ({ path, resolveDir }) => ({
        path: resolve(resolveDir, path.replace(/\?worker$/, "")),
        namespace: "worker",
      }));
      bundler.onLoad({ filter: /./, namespace: "worker" }, async ({ path }) => ({
        contents: await bundle(path, inputs),
        loader: "text",
      }));
    },
  };
}

/** Our licence, and that of each package that has code in the page, as its makers ask. */
function licencesOf(inputs: Set<string>): string {
  const folders = new Set<string>();
  for (const input of inputs) {
    const folder = /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input);
    if (folder !== null) {
      folders.add(folder[0]);
    }
  }
  return [".", ...[...folders].sort()].map(licenceOf).join("\n\n");
}

function licenceOf(folder: string): string {
  const { name, version } = JSON.parse(readText(join(folder, "package.json"))) as {
    name: string;
    version: string;
  };
  const files = readdirSync(join(PACKAGE, folder)).filter((file) => /^licen[cs]e/i.test(file));
  // Of a choice between licences, the last by name is MIT's, which is the shorter.
  const file = files.sort().at(-1);
  if (file === undefined) {
    throw new Error(`${name} has no licence file, so the page may not carry it`);
  }
  return `== ${name} ${version} ==\n\n${readText(join(folder, file)).trim()}`;
}

function escapeText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}

/** A file of the package, with the same line ends however it was checked out. */
function readText(path: string): string {
  return readFileSync(join(PACKAGE, path), "utf8").replaceAll("\r\n", "\n");
}
