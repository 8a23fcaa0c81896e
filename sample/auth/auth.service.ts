import { Injectable, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { User } from '../users/user.entity.js';
import { matchesHash } from './passwords.js';

/** The GraphQL context. Over a WebSocket, `req` is the connection. */
export interface AppContext {
  req: { headers?: { authorization?: string }; connectionParams?: { authorization?: unknown } };
}

/** Issues tokens and finds the user behind one. */
@Injectable()
export class AuthService {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    private readonly jwt: JwtService,
  ) {}

  async signIn(name: string, password: string): Promise<string> {
    const user = await this.users.findOneBy({ name });
    if (!user || !(await matchesHash(password, user.passwordHash))) {
      throw new UnauthorizedException('Wrong name or password');
    }
    return this.jwt.signAsync({ sub: user.id });
  }

  /** Read from the database each time, so that a subscription ends when a permission is revoked. */
  async userOf({ req }: AppContext): Promise<User | null> {
    const header = req.headers?.authorization ?? req.connectionParams?.authorization;
    if (typeof header !== 'string') return null;
    const token = header.replace(/^Bearer /, '');
    const claims = await this.jwt.verifyAsync<{ sub: number }>(token).catch(() => null);
    return claims && this.users.findOneBy({ id: claims.sub });
  }
}
