// The tests that every host must pass, and CPython's recorded traces.
import recording from './conformance/recorded.txt?raw';
import { addTraceTests, runTests } from './test/portable/index.js';

addTraceTests(recording);
globalThis.results = runTests({ url: `${location.origin}/upstream` });
