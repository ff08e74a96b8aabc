/** A reporter for Node's test runner that fails the run if a test was skipped. */
export default async function* failOnSkip(events) {
  for await (const { type, data } of events) {
    if (type !== 'test:pass' || !data.skip) continue;
    process.exitCode = 1;
    yield `REQUIRE_ALL_TESTS is set, and this test was skipped: ${data.name}\n`;
  }
}
