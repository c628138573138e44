/** The part of pino's logger that tapkit uses. Nothing is logged per frame. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

function ignore(): void {}

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** For what a user must hear of: it goes to the logger, or without one becomes a process warning with this code. */
export function warn(logger: Logger | undefined, code: string, fields: object, message: string): void {
  if (logger === undefined) process.emitWarning(message, { code });
  else logger.warn(fields, message);
}
