const LONGEST = 60;

/** The start of `data`, as text that is safe to print. Of HTTP and its like, that is the first line. */
export function preview(data: Buffer): string {
  const start = data.toString('utf8', 0, LONGEST);
  const line = start.split('\r\n', 1)[0] || start;
  const text = JSON.stringify(line).replace(/\p{C}/gu, '\ufffd');
  return line === start && data.length <= LONGEST ? text : `${text}… (${data.length} bytes)`;
}
