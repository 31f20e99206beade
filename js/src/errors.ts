/** The one error type of this package. Programs act on its `code`; people read its `message`. */

/** What went wrong, grouped by what the caller should do about it. */
export type ErrorCode =
  /** A file or an argument is not of its form. Get it again, or correct it. */
  | "malformed"
  /** It is well formed, but this release or this kind of key cannot do it. */
  | "unsupported"
  /** A signature, proof or checksum does not hold. Trust nothing in it. */
  | "unverified"
  /** The twelve words are mistyped, or are those of another kit. */
  | "wrong-words"
  /** A passphrase is missing or wrong. Nothing is lost: try again. */
  | "wrong-passphrase"
  /** The path does not let this key do this. */
  | "not-permitted"
  /** A custodian or a relay did not do what was asked. The message says which, and why. */
  | "not-done"
  /** This device lacks the memory that the kit's Argon2id needs. */
  | "out-of-memory";

/** An error whose message names the cause, and never holds a secret. */
export class CtdapError extends Error {
  override readonly name: string = "CtdapError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The error for input that is not of its form. */
export function malformed(message: string): CtdapError {
  return new CtdapError("malformed", message);
}

/** The error for a signature or proof that does not hold. */
export function unverified(message: string): CtdapError {
  return new CtdapError("unverified", message);
}

/** What `read` gives, or nothing if it refuses its input. Any other error is passed on. */
export function orNothing<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CtdapError) {
      return undefined;
    }
    throw error;
  }
}
