import type { App } from './app.js';

/** Signs in the user of the `x-user` header on a route too. */
export const userOfHeader = ({
  req,
}: {
  req?: { headers: Record<string, string> };
  user?: object;
}) => req?.headers['x-user'] && JSON.parse(req.headers['x-user']);

/** The status of a call such as `PATCH /posts/1`. A body that is text is sent as it is. */
export async function statusOf(app: App, call: string, body?: unknown, user: object = { id: 1 }) {
  const [method, path] = call.split(' ');
  const response = await fetch(app.url + path, {
    method,
    headers: {
      'x-user': JSON.stringify(user),
      ...(body !== undefined && { 'content-type': 'application/json' }),
    },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });
  await response.text();
  return response.status;
}
