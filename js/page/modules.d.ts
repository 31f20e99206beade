/** What scripts/build-page.ts makes of the imports that are not plain modules. */

declare module "*?worker" {
  /** The module, bundled by itself, as the source of a worker. */
  const source: string;
  export default source;
}

declare module "*.wasm" {
  const bytes: Uint8Array<ArrayBuffer>;
  export default bytes;
}
