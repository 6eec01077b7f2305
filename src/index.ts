export * from './portable.js';
export { FsJsonStorage } from './storage/fs/fs-json-storage.js';
