// What the scheduler passes to the exception handler.

/** Something went wrong and there is no caller to throw it to. */
export interface Report {
  message: string;
  exception?: unknown;
  task?: unknown;
  future?: unknown;
}

/** The default exception handler. */
export function printReport(report: Report): void {
  if ('exception' in report) console.error('%s\n%O', report.message, report.exception);
  else console.error('%s', report.message);
}
