/** The same tests for each kind of fake timers. */
module.exports = ({ test, expect, library: { createTask, deadline, sleep, timeout }, install, advance, restore }) => {
  test('fake time drives sleep, timeout and deadline', async () => {
    install();
    const log = [];
    createTask(async () => {
      for (const round of [1, 2]) log.push(await sleep(30_000, round));
    });
    timeout(45_000, () => sleep(1e6)).catch((error) => log.push(error.name));
    deadline(50_000, () => new Promise(() => {})).catch((error) => log.push(error.name));
    await advance(59_999);
    const early = [...log];
    await advance(1);
    restore();
    expect(early).toEqual([1, 'TimeoutError', 'TimeoutError']);
    expect(log.at(-1)).toBe(2);
  });

  test('real timers work afterwards', async () => {
    expect(await createTask(() => timeout(5000, () => sleep(5, 'real')))).toBe('real');
  });
};
