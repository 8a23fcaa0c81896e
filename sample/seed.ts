import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { hashPassword } from './auth/passwords.js';
import { PERMISSIONS } from './permissions.js';
import { Member, Role } from './projects/member.entity.js';
import { Project } from './projects/project.entity.js';
import { Ticket, TicketState } from './tickets/ticket.entity.js';
import { User } from './users/user.entity.js';

/** The password of every seeded user. */
export const PASSWORD = 'sample';

/** Fills the in-memory database at start. */
@Injectable()
export class Seed implements OnModuleInit {
  constructor(private readonly database: DataSource) {}

  async onModuleInit(): Promise<void> {
    const passwordHash = await hashPassword(PASSWORD);
    const account = (name: string, permissions: readonly string[]): Promise<User> =>
      this.database
        .getRepository(User)
        .save({ name, email: `${name}@example.com`, permissions: [...permissions], passwordHash });
    const admin = await account('admin', PERMISSIONS);
    const lead = await account('lead', ['can_view_tickets', 'can_close_ticket']);
    const member = await account('member', ['can_view_tickets']);
    const viewer = await account('viewer', ['can_view_tickets']);
    await account('guest', []);

    const projects = this.database.getRepository(Project);
    const website = await projects.save({ name: 'Website' });
    const people = await projects.save({ name: 'People' });
    // These have no members of their own: the roles in Website reach them.
    const blog = await projects.save({ name: 'Blog', parent: website });
    await projects.save({ name: 'Newsletter', parent: blog });
    await this.database.getRepository(Member).save([
      { projectId: website.id, userId: lead.id, role: Role.ADMIN },
      { projectId: website.id, userId: member.id, role: Role.EDITOR },
      { projectId: website.id, userId: viewer.id, role: Role.VIEWER },
      { projectId: people.id, userId: admin.id, role: Role.ADMIN },
    ]);

    const tickets = [
      { title: 'Fix the login page', creatorId: member.id, assignee: lead },
      { title: 'Review salaries', creatorId: admin.id, assignee: admin, project: people },
      { title: 'Upgrade Node', creatorId: lead.id, assignee: member, state: TicketState.CLOSED },
      { title: 'Plan the reorganization', creatorId: lead.id, assignee: lead, private: true },
      { title: 'Ask for a new laptop', creatorId: member.id, assignee: member, private: true },
      { title: 'Write release notes', creatorId: lead.id, assignee: null },
    ];
    await this.database
      .getRepository(Ticket)
      .save(tickets.map((ticket) => ({ project: website, ...ticket })));
  }
}
