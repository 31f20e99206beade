//! The episodes that take decades: sheets that outlive their paths, and firms that change.

use super::FirmChange::*;
use super::{Act, DAY, Episode, FirmAct, FirmChange, PathAct, Place};

/// Each with its weight.
pub const EPISODES: &[(usize, Episode)] = &[
    (8, |at| vec![at.forward(), at.path(PathAct::Check)]),
    (3, |at| vec![at.forward(), at.forward()]),
    (4, |at| vec![at.path(PathAct::Mend), at.path(PathAct::Check)]),
    (2, |at| {
        let back_up = at.firm(FirmAct::BackUp);
        vec![back_up, at.forward(), at.restore(), at.pass_briefly(), at.path(PathAct::Check)]
    }),
    (2, |at| vec![at.change(Move), at.path(PathAct::Check), at.change(DropOldUrls)]),
    (2, |at| vec![at.change(DropOldUrls), at.path(PathAct::Check)]),
    (2, |at| {
        let heard = at.path(PathAct::HearOfMove { firm: at.firm });
        vec![at.change(Move), at.change(DropOldUrls), heard, at.path(PathAct::Check)]
    }),
    (2, |at| vec![at.change(Move), at.change(DropOldUrls), at.change(Announce)]),
    (2, |at| vec![at.give_notice(), at.path(PathAct::Check), at.forward()]),
    (2, |at| vec![at.give_notice(), at.attest(), at.path(PathAct::Activate), at.come_back()]),
    (1, |at| vec![at.change(Vanish), at.forward(), at.path(PathAct::Mend)]),
    (2, |at| vec![at.change(Snapshot)]),
    (2, |at| vec![at.change(RollBack), at.pass_briefly(), at.path(PathAct::Check)]),
    (2, |at| vec![at.change(Snapshot), at.forward(), at.change(RollBack), at.path(PathAct::Grab)]),
];

impl Place<'_> {
    fn change(&self, change: FirmChange) -> Act {
        Act::Change(self.firm, change)
    }

    fn forward(&mut self) -> Act {
        let terms = self.dice.terms();
        Act::OnPath(self.path, PathAct::Forward(terms, self.dice.below(3) == 0))
    }

    fn give_notice(&mut self) -> Act {
        let notice = self.dice.pick(&[2 * DAY, 20 * DAY, 50 * DAY, 400 * DAY]);
        self.change(GiveNotice(notice))
    }
}
