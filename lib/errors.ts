import {
  ForbiddenException,
  HttpException,
  InternalServerErrorException,
  Logger,
  NotFoundException,
  UnauthorizedException,
} from '@nestjs/common';
import { describeKind, quote, type Topic } from './policy/messages.js';

/** Where the developer is told what the client is not. */
const logger = new Logger('AbsinthePermission');

/** Logs a warning, and ends it with the place in the package's docs that explains it. */
export function logWarning(topic: Topic, message: string): void {
  logger.warn(`${message} See nestjs-absinthe-permission/docs/troubleshooting.md#${topic}`);
}

// Nest's own exceptions with `extensions`: the one form that keeps its code on every driver and
// transport, reaches exception filters, and is not logged as a crash.
class Forbidden extends ForbiddenException {
  readonly extensions = { code: 'FORBIDDEN' };
}

class Unauthenticated extends UnauthorizedException {
  readonly extensions = { code: 'UNAUTHENTICATED' };
}

class NotFound extends NotFoundException {
  readonly extensions = { code: 'NOT_FOUND' };
}

// Nest's Apollo driver gives an HttpException with 404 the code INTERNAL_SERVER_ERROR. So GraphQL
// gets the class above that, which Nest does not log as a crash from version 11 on.
class NotFoundInGraphql extends (Object.getPrototypeOf(HttpException) as ErrorConstructor) {
  readonly extensions = { code: 'NOT_FOUND' };
}

class InternalError extends InternalServerErrorException {
  readonly extensions = { code: 'INTERNAL_SERVER_ERROR' };
}

/** Whether an error is one of ours, which say nothing that a client must not know. */
export function isMeantForClient(error: unknown): boolean {
  return [Forbidden, Unauthenticated, NotFound, NotFoundInGraphql, InternalError].some(
    (kind) => error instanceof kind,
  );
}

/** The error that a refused client gets. */
export function refusal(user: unknown, message = 'Unauthorized'): Error {
  return user === undefined ? new Unauthenticated(message) : new Forbidden(message);
}

/** The error of `hiddenAsNotFound`. It is the same for every rule, so that it tells nothing. */
export function notFound(isInGraphql: boolean): Error {
  return isInGraphql ? new NotFoundInGraphql('Not Found') : new NotFound();
}

/** Marks an error of ours as following a mutation that has run, so that clients do not retry. */
export function markExecuted(error: Error): Error {
  Object.assign((error as Forbidden).extensions, { executed: true });
  return error;
}

/** A check that could not be completed. Its message is for the log only. */
export class CheckFailure extends Error {}

/** An operation went over `maxLookups`, or over the limit on work that follows from it. */
export class TooManyLookups extends Error {
  constructor(limit: number, unit = 'distinct look-ups') {
    super(`the operation needs more than ${limit} ${unit} (maxLookups)`);
  }
}

/** The message for the client, which must not reveal a limit, an argument or a rule. */
const SEND_LESS = 'The request is too large. Send or ask for less at a time.';

/** Logs why a check could not be completed, and gives the error that the client gets. */
export function logFailure(where: string, error: unknown, user: unknown): Error {
  const isLimit = error instanceof TooManyLookups;
  if (isLimit) logWarning('a-large-request-is-refused', `${where} refused: ${error.message}.`);
  else logCause(where, error);
  return isLimit ? refusal(user, SEND_LESS) : new InternalError('Internal server error');
}

/** Logs what the app's code threw. Its message is quoted, as it may hold a client's text. */
export function logCause(where: string, error: unknown): void {
  if (error instanceof CheckFailure) {
    if ('cause' in error) logCause(`${where}: ${error.message}`, error.cause);
    else logger.error(`${where}: ${error.message}`);
    return;
  }
  const { message = error, stack } = (error ?? {}) as Partial<Record<keyof Error, unknown>>;
  const text = typeof message === 'string' ? message : `it threw ${describeKind(error)}`;
  const frames = typeof stack === 'string' ? stack.replace(text, () => quote(text)) : undefined;
  logger.error(`${where}: ${quote(text)}`, frames);
}
