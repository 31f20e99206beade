/** What mail programs, chats, editors and scanners do to a text on its way. */

const WINDOWS_1252 = new Map(Object.entries({ "’": 0x92, "“": 0x93, "”": 0x94 }));

/** Curls each quote by what stands before it, as a word processor does. */
export function curled(text: string, open = "“", close = "”"): string {
  return text
    .replace(/(?<=^|[\s{[])"/g, "\0")
    .replaceAll('"', close)
    .replaceAll("\0", open)
    .replaceAll("'", "’");
}

/** Breaks rows at a space where there is one, which is lost, and otherwise within a word. */
export function wrapped(text: string, width: number): string {
  const row = new RegExp(`(?=.{${width + 1}})(?:(.{13,${width - 1}}) |(.{${width}}))`, "gu");
  return text.replace(row, "$1$2\n");
}

/** Breaks rows after each `width` characters. */
export function chopped(text: string, width: number, rowEnd = "\r\n"): string {
  return text.replace(new RegExp(`.{${width}}(?=.)`, "gu"), `$&${rowEnd}`);
}

/** Puts a greeting and a signature around a text. */
export function inMail(text: string): string {
  return `Dear Zoë,\n\nhere it is {as promised}:\n\n${text}\n\n-- \nSent from my "phone"\n`;
}

/** Quotes a text, as in the answer to an answer. */
export function quoted(text: string): string {
  return text.replace(/^/gm, "> > ");
}

/** Saves a text as RTF, with the row ends and escapes of one of two editors. */
export function asRichText(text: string, editor: "TextEdit" | "WordPad"): string {
  const escape = (character: string) => {
    const code = character.charCodeAt(0);
    return editor === "TextEdit" ? `\\uc0\\u${code} ` : `\\u${code}?`;
  };
  const body = text
    .replace(/[\\{}]/g, "\\$&")
    .replaceAll("\n", editor === "TextEdit" ? "\\\n" : "\\par\r\n")
    .replaceAll("“", "\\'93")
    .replaceAll("”", "\\rdblquote ")
    .replace(/[\u0080-\uffff]/g, escape);
  const head = "{\\rtf1\\ansi\\ansicpg1252{\\fonttbl\\f0\\fswiss Helvetica;}{\\*\\generator x;}";
  return `${head}\n\\pard\\f0\\fs24 ${body}}`;
}

/** Each thing that happens to a text, by name. */
export function journeys(text: string): Record<string, string | Uint8Array> {
  const html = text.replaceAll('"', "&quot;").replaceAll("  ", "&nbsp; ").replaceAll("ë", "&euml;");
  const attached = chopped(Buffer.from(text).toString("base64"), 76);
  const cut = text.indexOf("path_id") + 30;
  const french = curled(text, "«\u00a0", "\u00a0»").replaceAll("\\\u00a0»", "\\»");
  const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
  return {
    "with a byte order mark": Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`),
    "in UTF-16": utf16,
    "in big-endian UTF-16": Buffer.from(utf16).swap16(),
    "in Windows-1252": Uint8Array.from(
      inMail(wrapped(curled(text), 72)),
      (character) => WINDOWS_1252.get(character) ?? character.charCodeAt(0),
    ),
    curled: curled(text),
    "curled in German": curled(text, "„", "“"),
    "curled in French": french,
    "only apostrophes curled": text.replaceAll("'", "’"),
    straightened: text.replace(/[“”]/g, '"').replaceAll("’", "'"),
    "dashes and dots": text.replaceAll(" - ", " – ").replaceAll("...", "…"),
    "no-break spaces": text.replaceAll(" ", "\u00a0"),
    invisible: text.replaceAll("ed25519:", "ed25519:\u200b").replaceAll("fa", "f\u00ada"),
    decomposed: text.normalize("NFD"),
    misread: Buffer.from(text).toString("latin1"),
    "wrapped at words": wrapped(text, 72),
    "wrapped narrowly": wrapped(text, 50),
    "wrapped anywhere": chopped(text, 37),
    "wrapped and indented": wrapped(text, 72).replaceAll("\n", "\n    "),
    "on one line": text.replaceAll("\n", " "),
    "in a mail": inMail(text),
    "in a reply": inMail(quoted(wrapped(curled(text), 70))),
    "twice in a thread": inMail(text) + quoted(text),
    "in a chat": `[09:14] Notary: \`\`\`json\n${text.replaceAll("_", "\\_")}\`\`\``,
    "with links": text.replaceAll('"https://', '"<https://'),
    "with safe links": text.replaceAll('"https://', '"https://links.example/?url=https%3A//'),
    "with a number linked": text.replace('"555"', '"555<tel:555>"'),
    "with capitals": text.replace('"format', '"Format').replaceAll("ed25519:", "Ed25519:"),
    "from a PDF": text.replaceAll("fi", "ﬁ").replaceAll("ff", "ﬀ"),
    "in two messages": `[09:14] N: ${text.slice(0, cut)}\n[09:15] N: ${text.slice(cut)}`,
    TextEdit: asRichText(curled(text), "TextEdit"),
    WordPad: asRichText(text, "WordPad"),
    "a web page": `<html><div>${html.replaceAll("\n", "<br>")}</div></html>`,
    "a raw mail": `Subject: kit\r\n\r\n${quotedPrintable(inMail(curled(text)))}`,
    "an attachment": `--part\r\nName: x\r\n\r\n${attached}\r\n--part--\r\n`,
    "a spreadsheet's cell": `"${text.replaceAll('"', '""')}"`,
    "a scanner's history": JSON.stringify([{ text }]),
  };
}

function quotedPrintable(text: string): string {
  return Buffer.from(text)
    .toString("latin1")
    .replace(/.{25}(?=.)/g, "$&\0")
    .replace(/[=\x80-\xff]/g, (byte) => `=${byte.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll("\n", "\r\n")
    .replaceAll("\0", "=\r\n");
}
