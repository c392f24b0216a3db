import * as waitwise from 'waitwise';
import * as debug from 'waitwise/debug';
import jobs from '../jobs.cjs';

await jobs(waitwise, debug);
