/** Arguments that no text can stand for. The message says what is wrong, and quotes no data. */
export class UnkeyableError extends Error {}
