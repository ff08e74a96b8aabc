export { type SetUp, type SuspendOptions, suspend } from './core/suspend.js';
