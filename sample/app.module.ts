import {
  ApolloServerPluginSchemaReportingDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from '@apollo/server/plugin/disabled';
import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { Module, type DynamicModule } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AbsinthePermissionModule } from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { DataSource } from 'typeorm';
import { AuthModule } from './auth/auth.module.js';
import { AuthService } from './auth/auth.service.js';
import { JwtAuthGuard } from './auth/jwt-auth.guard.js';
import type { Caller } from './auth/jwt.strategy.js';
import { PERMISSIONS } from './permissions.js';
import { Member } from './projects/member.entity.js';
import { ProjectsModule } from './projects/projects.module.js';
import { Seed } from './seed.js';
import { TicketsModule } from './tickets/tickets.module.js';

/** The ticket tracker. */
@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'sqljs', autoLoadEntities: true, synchronize: true }),
    GraphQLModule.forRoot<ApolloDriverConfig>({
      driver: ApolloDriver,
      autoSchemaFile: true,
      graphiql: true,
      subscriptions: { 'graphql-ws': true },
      includeStacktraceInErrorResponses: false,
      plugins: [
        ApolloServerPluginUsageReportingDisabled(),
        ApolloServerPluginSchemaReportingDisabled(),
      ],
    }),
    AuthModule,
    ProjectsModule,
    TicketsModule,
  ],
  providers: [Seed],
})
export class AppModule {
  /** With `auditFile`, start-up writes the audit there. */
  static register(auditFile?: string): DynamicModule {
    const permissions = AbsinthePermissionModule.forRootAsync({
      imports: [AuthModule],
      inject: [AuthService, DataSource],
      useFactory: (auth: AuthService, dataSource: DataSource) => ({
        authGuard: JwtAuthGuard,
        permissions: (caller: Caller | undefined) => auth.permissionsOf(caller),
        fetchers: typeormFetchers(dataSource),
        types: [Member],
        guardedWrites: true,
        knownPermissions: PERMISSIONS,
        denyByDefault: true,
        denyRoutesByDefault: true,
        auditFile,
      }),
    });
    return { module: AppModule, imports: [permissions] };
  }
}
