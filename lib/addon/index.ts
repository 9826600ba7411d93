// The native addon. It is loaded on first use: find.ts says where it may be, load.ts loads it, and self-test.ts checks
// it on systems where it was never run. binding.ts and its neighbours give its types. Where any step fails the library
// works without it, and `addonStatus` gives the reason.
export { addonStatus, type AddonStatus } from './binding.js';
