import { SetMetadata, type Type } from '@nestjs/common';
import { makeInjectable } from '../../nest-internals/container.js';
import { FETCHER_KEY } from './fetcher-registry.js';

/** Makes a class injectable and registers it as the fetcher for a key. */
export function Fetcher(key: string): ClassDecorator {
  return (target) => {
    SetMetadata(FETCHER_KEY, key)(target);
    makeInjectable(target as unknown as Type);
  };
}
