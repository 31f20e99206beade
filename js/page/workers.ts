/** Starts workers from source that the page carries, since a page on a disk can load no file. */

/** The part of Trusted Types that is used here. Not every browser has it. */
interface TrustedTypes {
  createPolicy(
    name: string,
    rules: { createScriptURL(url: string): string },
  ): { createScriptURL(url: string): string };
}

// The content security policy allows this one policy, so no other code can start a script.
const policy = (globalThis as { trustedTypes?: TrustedTypes }).trustedTypes?.createPolicy(
  "own-workers",
  { createScriptURL: (url) => url },
);

const urls = new Map<string, string>();

/** A worker that runs `source`, which comes from an import that ends in `?worker`. */
export function startWorker(source: string): Worker {
  const url =
    urls.get(source) ?? URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
  urls.set(source, url);
  return new Worker(policy?.createScriptURL(url) ?? url);
}
