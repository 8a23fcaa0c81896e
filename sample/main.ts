import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { AuthService } from './auth/auth.service.js';
import { PASSWORD } from './seed.js';

const app = await NestFactory.create(AppModule.register('sample/permissions.md'), {
  logger: ['error', 'warn'],
});
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = await app.getUrl();
const token = await app.get(AuthService).signIn('member', PASSWORD);
const get = (path: string): string => `curl -s ${url}${path} -H 'authorization: Bearer ${token}'`;
const curl = (query: string): string =>
  `${get('/graphql')} -H 'content-type: application/json' -d '${JSON.stringify({ query })}'`;

console.log(`The ticket tracker is at ${url}/graphql
Sign in as admin, lead, member, viewer or guest, with the password "${PASSWORD}". These calls are member's.

# A filtered page: 4 of the 6 tickets, without another project's and other people's private ones
${curl('{ tickets(first: 3) { totalCount edges { node { id title viewerCan { edit delete } viewerCanClose } } } }')}

# A hidden field: someone else's email needs can_view_email
${curl('{ ticket(id: 1) { assignee { name email } } }')}

# A refusal: closing a ticket needs can_close_ticket
${curl('mutation { updateTicket(id: 1, state: CLOSED) { state } }')}

# An allowed create: member is an editor of Website, and so of its sub-project Blog
${curl('mutation { createTicket(input: { projectId: 3, title: "Write a post" }) { project { name } } }')}

# A refused change: member may edit this ticket, but not move it to the project People
${curl('mutation { moveTicket(id: 1, projectId: 2) { project { name } } }')}

# The same rules over REST: an export without the email, and a 403 for a ticket in People
${get('/tickets/1/export')}
${get('/tickets/2/export')}
`);
