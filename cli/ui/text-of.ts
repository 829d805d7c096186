import { isUtf8 } from "node:buffer";

/** Nothing when it is not text. A cut may fall inside a character, which is at most four bytes. */
export function textOf(bytes: Buffer, isCut: boolean): string | undefined {
  const isText = (isCut ? [0, 1, 2, 3] : [0]).some((cut) =>
    isUtf8(bytes.subarray(0, bytes.length - cut)),
  );
  return isText && !bytes.includes(0) ? bytes.toString() : undefined;
}
