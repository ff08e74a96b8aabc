import { rollup } from 'asyncio-ts/plugin';

const plugin = rollup();
const context = {
  warn(message) {
    throw new Error(message);
  },
};

/** What the plugin gives for a file: its code and its source map, or nothing if it leaves the file alone. */
export const transformed = (code, id = '/app/file.js') => plugin.transform.call(context, code, id);

export const rewritten = (code, id) => transformed(code, id)?.code ?? code;
