import { parseLength } from "../../../protocol/heads.ts";

/**
 * Applies `--max-response-size` to the app's answer to a stored request, on its way to the sender.
 * The delivery itself has no limit, or a webhook that the app took would be delivered again.
 * Returns nothing if the stated length is over the limit.
 */
export function limitResponse(response: Response, maxBytes?: number): Response | undefined {
  const { body, status, statusText, headers } = response;
  if (maxBytes === undefined || !body) return response;
  const length = parseLength(headers.get("content-length"));
  if (length !== undefined && length <= maxBytes) return response;
  if (length !== undefined) {
    body.pipeTo(new WritableStream()).catch(() => {});
    return undefined;
  }

  const { readable, writable } = new IdentityTransformStream();
  copyUpTo(maxBytes, body, writable.getWriter()).catch(() => {});
  return new Response(readable, { status, statusText, headers, encodeBody: "manual" });
}

/** A body that is cut ends in an abort, so that it does not look complete. */
async function copyUpTo(
  maxBytes: number,
  body: ReadableStream<Uint8Array>,
  writer: WritableStreamDefaultWriter,
): Promise<void> {
  let bytes = 0;
  try {
    for await (const piece of body) {
      bytes += piece.length;
      if (bytes > maxBytes) throw new Error("The tunnelled response broke off");
      await writer.write(piece);
    }
    await writer.close();
  } catch (error) {
    await writer.abort(error);
  }
}
