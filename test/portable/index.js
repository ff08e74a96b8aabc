// The tests that every host must pass. No file in this folder imports anything but the package.
import './tasks.js';
import './sharing.js';
import './requests.js';

export { runTests, tests } from './harness.js';
export { addTraceTests } from './traces.js';
