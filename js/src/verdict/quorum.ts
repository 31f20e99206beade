/** The count that every part of the verdict rests on. */

/** A path's factors, with something of each holder in its place. */
export type Quorum<Member> = readonly { threshold: number; members: readonly Member[] }[];

/** Whether the members that `counts` picks have the threshold of every factor. */
export function areEnough<Member>(
  quorum: Quorum<Member>,
  counts: (member: Member) => boolean,
): boolean {
  return quorum.every(({ threshold, members }) => members.filter(counts).length >= threshold);
}

/** The same factors, with `change` of each member. */
export function mapMembers<Member, Changed>(
  quorum: Quorum<Member>,
  change: (member: Member) => Changed,
): Quorum<Changed> {
  return quorum.map(({ threshold, members }) => ({ threshold, members: members.map(change) }));
}

/** The members of all factors. */
export function membersOf<Member>(quorum: Quorum<Member>): Member[] {
  return quorum.flatMap(({ members }) => members);
}
