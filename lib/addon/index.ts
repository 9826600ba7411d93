export { addonStatus, type AddonStatus } from './binding.js';
