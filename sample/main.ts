import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { AuthService } from './auth/auth.service.js';
import { PASSWORD } from './seed.js';

const app = await NestFactory.create(AppModule.register('sample/permissions.md'), {
  logger: ['error', 'warn'],
});
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = `${await app.getUrl()}/graphql`;
const token = await app.get(AuthService).signIn('member', PASSWORD);
const curl = (query: string): string =>
  `curl -s ${url} -H 'content-type: application/json' -H 'authorization: Bearer ${token}' -d '${JSON.stringify({ query })}'`;

console.log(`The ticket tracker is at ${url}
Sign in as admin, lead, member or guest, with the password "${PASSWORD}". These calls are member's.

# Allowed: lists tickets, without other people's private ones
${curl('{ tickets { totalCount edges { node { id title viewerCanClose } } } }')}

# Refused: closing a ticket needs can_close_ticket
${curl('mutation { updateTicket(id: 1, state: CLOSED) { state } }')}

# Nulled: someone else's email needs can_view_email
${curl('{ ticket(id: 1) { assignee { name email } } }')}
`);
