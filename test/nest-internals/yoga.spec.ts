import { beforeAll, describe, expect, test } from '@jest/globals';
import { Catch, HttpException } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { Field, Int, ObjectType, Query, Resolver, Subscription } from '@nestjs/graphql';
import { GraphQLError } from 'graphql';
import { PreOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';
import { yoga } from '../support/servers.js';

const crash = () => {
  throw new Error('The password is hunter2');
};

@ObjectType()
class Report {
  @RequirePermission('see') @Field(() => Int, { nullable: true }) total?: number;
}
@Resolver()
class Reports {
  @RequirePermission('see') @Query(() => Int) secret() {
    return 1;
  }
  @Query(() => Report) report() {
    return { total: 1 };
  }
  @Query(() => Int) broken() {
    return crash();
  }
  @PreOpPolicy({ $when: crash, requiredPermission: 'see' }) @Query(() => Int) unjudged() {
    return 1;
  }
  @RequirePermission('watch') @Subscription(() => Report) async *reports() {
    yield { reports: { total: 1 } };
  }
}

describe('under maskedErrors', () => {
  let app: App;
  const caught: number[] = [];
  @Catch(HttpException)
  class Filter {
    catch(exception: HttpException) {
      caught.push(exception.getStatus());
      return exception;
    }
  }
  beforeAll(async () => {
    app = await start({
      providers: [Reports, { provide: APP_FILTER, useClass: Filter }],
      ...yoga({ maskedErrors: true, logging: true }),
    });
  });

  test('a refusal keeps its code, reaches exception filters, and is not logged', async () => {
    expect((await app.ask('{ secret }', user(1))).errors).toMatchObject([
      { message: 'Unauthorized', path: ['secret'], extensions: { code: 'FORBIDDEN' } },
    ]);
    expect((await app.ask('{ secret }')).codes).toEqual(['UNAUTHENTICATED']);
    expect((await app.ask('{ report { total } }', user(1))).codes).toEqual(['FORBIDDEN']);
    expect([caught, app.logs]).toEqual([[403, 401], []]);
  });

  test.each([
    ['its start', [], '"path":["reports"]'],
    ['an event', ['watch'], '"path":["reports","total"]'],
  ])('a subscription that is refused at %s keeps the code', async (_, held, path) => {
    const response = await fetch(`${app.url}/graphql`, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        accept: 'text/event-stream',
        'x-user': JSON.stringify(user(1, ...held)),
      },
      body: JSON.stringify({ query: 'subscription { reports { total } }' }),
    });
    expect(await response.text()).toContain(`${path},"extensions":{"code":"FORBIDDEN"}`);
  });

  test("the app's own errors stay masked, and a failed check tells nothing", async () => {
    expect((await app.ask('{ broken }')).errors).toMatchObject([{ message: 'Unexpected error.' }]);
    const failed = await app.ask('{ unjudged }', user(1));
    expect(failed.codes).toEqual(['INTERNAL_SERVER_ERROR']);
    expect(failed.text).not.toContain('hunter2');
  });
});

test("an app's own maskError gets the refusal as Nest's exception", async () => {
  const maskError = ({ originalError }: { originalError: HttpException }) =>
    new GraphQLError(`Status ${originalError.getStatus()}`);
  const app = await start({ providers: [Reports], ...yoga({ maskedErrors: { maskError } }) });
  expect((await app.ask('{ secret }', user(1))).errors).toMatchObject([{ message: 'Status 403' }]);
});
