export * from '../model/notes.js';
