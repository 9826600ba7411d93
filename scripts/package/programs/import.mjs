import * as sockpeek from 'sockpeek';
import job from './job.cjs';

void job(sockpeek);
