// Types that compare a release's declarations with today's.

import type * as Today from "alknet";
import type * as Released from "was";

/** None fails to compile unless its argument is empty, and the error then spells the argument out. */
export type None<Names extends never> = Names;

/** Broken names the members that a type has lost or changed, or the type itself if it is a function. */
export type Broken<Name extends string, Was, Is> = [Was] extends [(...args: any) => any]
  ? NameUnless<Kept<Was, Is>, Name>
  : { [Key in keyof Was & string]: NameUnless<MemberKept<Was[Key], Is, Key>, `${Name}.${Key}`> }[keyof Was & string];

type NameUnless<Holds, Name> = Holds extends true ? never : Name;

type MemberKept<Was, Owner, Key> = Key extends keyof Owner ? Kept<NonNullable<Was>, NonNullable<Owner[Key]>> : false;

/** A function must take all that it took. What it gives, and any other value, must stay alike. */
type Kept<Was, Is> = [Was] extends [(...args: infer Args) => infer Result]
  ? [Is] extends [(...args: Upgraded<Args>) => infer NewResult]
    ? Alike<Upgrade<Awaited<Result>>, Awaited<NewResult>>
    : false
  : Alike<Was, Is>;

/** A type may grow or shrink, but not become another. */
type Alike<Was, Is> = [Was] extends [Is] ? true : [Is] extends [Was] ? true : false;

/** A program gets its peers and contexts from the package, so after an upgrade it passes today's. */
type Upgrade<T> = 0 extends 1 & T
  ? T // it is any, which would match every case below
  : [T] extends [Released.Peer]
    ? Today.Peer
    : [T] extends [Released.Context]
      ? Today.Context
      : T;

type Upgraded<Args> = Extract<{ [Index in keyof Args]: Upgrade<Args[Index]> }, unknown[]>;

// @ts-expect-error The two peers are different classes, unless one package stands in for the other.
export type PackagesAreApart = None<[Released.Peer] extends [Today.Peer] ? never : "apart">;
