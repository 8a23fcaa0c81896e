import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, GraphQLSchemaHost } from '@nestjs/graphql';
import { execute, parse, type GraphQLSchema } from 'graphql';
import type { Step } from './measure.js';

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

export const CALLER_ID = 1;

export const newContext = (permissions: string[] = [], id: unknown = CALLER_ID) => ({
  user: { id, permissions: ['can_view_tickets', ...permissions] },
});

export type AppContext = ReturnType<typeof newContext>;

/** Runs a query in a new context and gives its data. An error must not pass for a hidden value. */
export function executing(
  schema: GraphQLSchema,
  query: string,
  { permissions = [] as string[], mayReportErrors = false, callerId = CALLER_ID as unknown } = {},
): Step {
  const document = parse(query);
  return async () => {
    const { data, errors } = await execute({
      schema,
      document,
      contextValue: newContext(permissions, callerId),
    });
    if (errors && !mayReportErrors) throw errors[0];
    return data;
  };
}
