// For a single executable, which cannot start a plain Node as job.cjs does.
import { addonStatus } from 'sockpeek';

const status = addonStatus();
console.log(status.loaded ? 'job done' : status.reason);
