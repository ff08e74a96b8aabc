/** Matches `output` exactly, except that `…` stands for any text within a line. */
export function patternOf(output) {
  const literal = (text) => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  return new RegExp(`^${output.split('…').map(literal).join('.*')}$`);
}
