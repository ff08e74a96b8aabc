// How data is shown in the record of messages.

const LONGEST = 60;
const MOST_LISTED = 4;

/** The start of `data`, as text that is safe to print. Of HTTP and its like, that is the first line. */
export function preview(data: Buffer): string {
  const start = data.toString('utf8', 0, LONGEST);
  const line = start.split('\r\n', 1)[0] || start;
  const text = JSON.stringify(line).replace(/\p{C}/gu, '\ufffd');
  return line === start && data.length <= LONGEST ? text : `${text}… (${data.length} bytes)`;
}

export function describeCuts(pieces: readonly Buffer[]): string {
  if (pieces.length < 2) return '';
  return pieces.length > MOST_LISTED
    ? ` in ${pieces.length} pieces`
    : ` in pieces of ${pieces.map(({ length }) => length).join(' + ')}`;
}
