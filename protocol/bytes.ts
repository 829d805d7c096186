export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function totalLength(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  if (parts.length <= 1) return parts[0] ?? NO_BYTES;
  const whole = new Uint8Array(totalLength(parts));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** A view keeps its whole message alive, so one that is small beside it is copied to be kept. */
export function unpinned(view: Uint8Array): Uint8Array {
  return view.length * 2 < view.buffer.byteLength ? new Uint8Array(view) : view;
}
