const [WIDTH, LABELS, TOP, ROW] = [1080, 600, 56, 20];
const TICKS = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32];

const escapeXml = (text) => text.replace(/[<>&]/g, (char) => `&#${char.charCodeAt(0)};`);

function xOf(ratio) {
  const [least, most] = [TICKS[0], TICKS.at(-1)];
  const share = Math.log(Math.min(Math.max(ratio, least), most) / least) / Math.log(most / least);
  return Math.round(LABELS + share * (WIDTH - LABELS - 60));
}

/** One bar for each ratio, from 1 on a logarithmic scale, with its spread. */
export function drawChart(bars) {
  const bottom = TOP + bars.length * ROW;
  const grid = TICKS.map(
    (tick) =>
      `<path d="M${xOf(tick)} ${TOP - 4}V${bottom}" stroke="${tick === 1 ? '#333' : '#ddd'}"/>` +
      `<text x="${xOf(tick)}" y="${TOP - 10}" text-anchor="middle">${tick}×</text>`,
  );
  const rows = bars.map(({ name, peer, ratio, low, high }, index) => {
    const y = TOP + index * ROW + ROW / 2;
    return (
      `<text x="${LABELS - 10}" y="${y + 4}" text-anchor="end">${escapeXml(`${name}: ${peer}`)}</text>` +
      `<path d="M${xOf(1)} ${y}H${xOf(ratio)}" stroke="${ratio >= 1 ? '#4c8fc7' : '#e69138'}" stroke-width="12"/>` +
      `<path d="M${xOf(low)} ${y}H${xOf(high)}" stroke="#333"/>` +
      `<text x="${WIDTH - 10}" y="${y + 4}" text-anchor="end">${ratio}</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 10}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="10" y="20">The cost of each peer over ours, on Node 24. Right of 1× we are ahead. ' +
      'The line is the spread.</text>',
    ...grid,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
