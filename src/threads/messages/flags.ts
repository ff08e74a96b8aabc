// Which of Node's flags a worker inherits.
/** These describe this process's entry point, and would be taken for the worker's. */
const ENTRY_FLAG = /^(--input-type|--eval|--print|-e|-p|-pe)(=|$)/;

/** The flags of this process that a child should inherit. */
export function processFlags(): string[] {
  const flags = process.execArgv;
  const takesValue = (flag = ''): boolean => ENTRY_FLAG.exec(flag)?.[2] === '';
  return flags.filter((flag, index) => !ENTRY_FLAG.test(flag) && !takesValue(flags[index - 1]));
}

/**
 * The `execArgv` of a worker thread. Node is best left to work that out, but it passes on `--input-type`, with which
 * no file can be run. A list of our own may hold no flag of the whole process, so it keeps those that load code.
 */
export function threadFlags(): { execArgv?: string[] } {
  if (!process.execArgv.some((flag) => flag.startsWith('--input-type'))) return {};
  const flags = processFlags();
  const loader = /^(--import|--require|-r|--conditions|-C|--(experimental-)?loader)(=|$)/;
  const takesValue = (flag = ''): boolean => loader.exec(flag)?.[3] === '';
  return { execArgv: flags.filter((flag, index) => loader.test(flag) || takesValue(flags[index - 1])) };
}
