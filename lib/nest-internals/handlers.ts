// Where Nest's call pipeline is hooked. The guard-order and pipes specs cover it.
import type { CanActivate } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { PARAM_ARGS_METADATA } from '@nestjs/graphql';
import { isHandlerGuard } from '../decorators/handler-guard.js';
import { ARGS_PARAMETER, type Handler } from './type-metadata.js';

/** `GqlParamtype.ROOT`, which is not exported. */
const PARENT_PARAMETER = 0;

/** An `@Args` parameter after its pipes: `name` is undefined where it takes all arguments. */
export interface PipedParameter {
  readonly name: string | undefined;
  readonly value: unknown;
}

/** The name in a decorator such as `@Args('id')`. Nest treats an empty name as absent. */
export function parameterName(data: unknown): string | undefined {
  return data ? (data as string) : undefined;
}

/** Called before a handler's pipes. The function that it gives is awaited before the handler. */
export type PipeWatcher = (
  resolverArguments: unknown[],
) => ((parameters: PipedParameter[], values: unknown[]) => unknown) | undefined;

/** Gives what a handler's parameters get for the context. */
export type ContextChooser = (context: unknown, info: unknown) => unknown;

/** Runs the app's own guards of a handler, which reject to refuse. There may be none. */
export type GuardRunner = (
  resolverArguments: unknown[],
  guards: (() => Promise<void>) | undefined,
) => unknown;

/**
 * Has `runner` run the guards of every GraphQL handler, with `guard` after them, and lets `watcher`
 * see what pipes made of the arguments. A global guard would run before authentication, and no
 * enhancer runs between the pipes and the handler. The returned function tells whether Nest has
 * used both hooks.
 */
export function hookHandlers(
  creator: ExternalContextCreator,
  runner: GuardRunner,
  guard: CanActivate,
  watcher: PipeWatcher,
  chooseContext: ContextChooser,
): () => boolean {
  const createGuardsFn = creator.createGuardsFn.bind(creator);
  const createPipesFn = creator.createPipesFn.bind(creator);
  const used = { guards: false, pipes: false };

  creator.createGuardsFn = (guards: unknown[], instance, callback, type) => {
    used.guards = true;
    if ((type as string) !== 'graphql') return createGuardsFn(guards, instance, callback, type);
    const run = (some: unknown[]): ((args: unknown[]) => Promise<void>) | null =>
      createGuardsFn(some, instance, callback, type) as never;
    const theirs = run(guards.filter((each) => !isHandlerGuard(each)));
    const ours = run([...guards.filter(isHandlerGuard), guard]);
    return async (args: unknown[]) => {
      const running = runner(args, theirs ? () => theirs(args) : undefined);
      if (running) await (running as Promise<unknown>);
      await ours?.(args);
    };
  };
  creator.createPipesFn = (pipes, parameters) => {
    used.pipes = true;
    const apply = createPipesFn(pipes, parameters);
    const piped = parameters.filter(({ type }) => type === ARGS_PARAMETER);
    if (!apply || parameters.every(({ type }) => type === PARENT_PARAMETER)) return apply;
    return (values: unknown[], ...resolverArguments: unknown[]) => {
      const afterPipes = piped.length > 0 && watcher(resolverArguments);
      if (resolverArguments.length === 4)
        resolverArguments[2] = chooseContext(resolverArguments[2], resolverArguments[3]);
      const applied = apply(values, ...resolverArguments);
      if (!afterPipes) return applied;
      const received = (): PipedParameter[] =>
        piped.map(({ data, index }) => ({
          name: parameterName(data),
          value: values[index],
        }));
      return Promise.resolve(applied).then(() => afterPipes(received(), values));
    };
  };
  return () => used.guards && used.pipes;
}

/** Whether a handler has an `@Args` parameter, which is where pipes meet the arguments. */
export function takesArguments({ resolver, method }: Handler): boolean {
  const parameters = (Reflect.getMetadata(PARAM_ARGS_METADATA, resolver, method) ?? {}) as object;
  return Object.keys(parameters).some((key) => key.startsWith(`${ARGS_PARAMETER}:`));
}
