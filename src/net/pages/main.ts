// The entry point of the thread that fetches pages.
import { parentPort } from 'node:worker_threads';
import { servePages } from './service.js';

if (parentPort) servePages(parentPort);
