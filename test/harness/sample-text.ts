/** Lines of JSON that compress about as well as source code does. The same length gives the same text. */
export function sampleText(length: number): Buffer {
  const lines: string[] = [];
  for (let id = 1, size = 0; size < length; id++) {
    const code = ((id * 2_654_435_761) % 2 ** 32).toString(36);
    const line = `{"id":${id},"code":"${code}","state":"${id % 3 ? "open" : "closed"}"}\n`;
    lines.push(line);
    size += line.length;
  }
  return Buffer.from(lines.join("")).subarray(0, length);
}
