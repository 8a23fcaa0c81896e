import { HttpException } from '@nestjs/common';

/** A request of Express or Fastify, or what graphql-ws gives in its place. */
interface Request {
  socket?: { destroyed?: boolean } | null;
  extra?: { request?: Request };
}

/** The status that proxies log for a request whose client did not wait for the answer. */
const CLIENT_CLOSED_REQUEST = 499;

/** Throws once the client's connection has closed. Nest does not log an `HttpException`. */
export function throwIfClientLeft(context: unknown): void {
  const { req, request } = (context ?? {}) as { req?: Request; request?: Request };
  // The request itself counts as destroyed as soon as its body has been read.
  if ([req, req?.extra?.request, request].some((each) => each?.socket?.destroyed === true))
    throw new HttpException('The client has closed the connection.', CLIENT_CLOSED_REQUEST);
}
