/** Waits until a server prints `ready` to its standard error. It fails with the log if `closed` settles first. */
export function untilLogged(server, closed, name, ready) {
  return new Promise((resolve, reject) => {
    let log = '';
    server.stderr.on('data', (text) => {
      log += text;
      if (log.includes(ready)) resolve();
    });
    closed.then(() => reject(new Error(`${name} ended at its start:\n${log}`)));
  });
}
