import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, GraphQLSchemaHost } from '@nestjs/graphql';
import { execute, parse, type GraphQLSchema } from 'graphql';

/** What one contender does in one timed step. It gives the data, for comparing with the others. */
export type Step = () => Promise<unknown>;

export function appModule(providers: unknown[], imports: unknown[] = [], graphql: object = {}) {
  class AppModule {}
  const graphqlModule = GraphQLModule.forRoot({
    driver: ApolloDriver,
    autoSchemaFile: true,
    ...graphql,
  });
  Module({ imports: [graphqlModule, ...imports], providers } as never)(AppModule);
  return AppModule;
}

export async function schemaOf(...parts: Parameters<typeof appModule>) {
  const app = await NestFactory.createApplicationContext(appModule(...parts), {
    logger: ['error'],
  });
  return app.get(GraphQLSchemaHost).schema;
}

export const newContext = () => ({ user: { id: 1, permissions: ['can_view_tickets'] } });

export function executing(schema: GraphQLSchema, query: string): Step {
  const document = parse(query);
  return async () => (await execute({ schema, document, contextValue: newContext() })).data;
}
