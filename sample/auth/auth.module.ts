import { randomBytes } from 'node:crypto';
import { Module } from '@nestjs/common';
import { JwtModule } from '@nestjs/jwt';
import { TypeOrmModule } from '@nestjs/typeorm';
import { User } from '../users/user.entity.js';
import { AuthResolver } from './auth.resolver.js';
import { AuthService } from './auth.service.js';

/** Sign-in with JWTs. */
@Module({
  imports: [
    TypeOrmModule.forFeature([User]),
    // A new secret at each start suits a database that lives in memory. Yours belongs in config.
    JwtModule.register({ secret: randomBytes(32), signOptions: { expiresIn: '8h' } }),
  ],
  providers: [AuthService, AuthResolver],
  exports: [AuthService],
})
export class AuthModule {}
