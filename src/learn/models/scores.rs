//! How each way of answering did on one exact report, and the track records that this moves.

use crate::estimate::{Basis, Evidence, bias_features, calibration_for, correct_bias};
use crate::stats::{Learnt, Miss, PriorStrength};
use crate::types::q_error;

pub struct Scores {
    basis: Basis,
    q_error: f64,
    /// The factor on the error bounds at which the likely range would just have held the count.
    calibration: f64,
    /// The q-error at each of [`PriorStrength::CANDIDATES`], if the sample had a say.
    by_strength: Option<[f64; PriorStrength::CANDIDATES.len()]>,
    /// If the bias model may correct the estimate, what it is to learn, and the q-errors without it and with it.
    bias: Option<(Miss, [f64; 2])>,
}

impl Scores {
    pub fn of(evidence: &Evidence, actual: f64) -> Self {
        let plain = evidence.blended(evidence.strength());
        let computed = correct_bias(evidence, plain);
        let at_strength = |strength| q_error(evidence.blended(strength).rows, actual);
        Self {
            basis: computed.basis,
            q_error: q_error(computed.rows, actual),
            calibration: calibration_for(evidence, computed, actual),
            by_strength: evidence
                .wants_sample()
                .then(|| PriorStrength::CANDIDATES.map(at_strength)),
            bias: bias_features(evidence, plain).map(|features| {
                let corrected = features
                    .corrected(plain.rows, evidence.table.learnt.bias.expected(&features.digests));
                (
                    features.miss(plain.rows, actual),
                    [plain.rows, corrected].map(|rows| q_error(rows, actual)),
                )
            }),
        }
    }

    pub fn record_strength(&self, learnt: &mut Learnt) {
        self.by_strength.inspect(|q_errors| learnt.prior_strength.score(q_errors));
    }

    pub fn record_error(&self, learnt: &mut Learnt) {
        learnt.usual_error.push(self.q_error);
        learnt.calibration[self.basis as usize].push(self.calibration);
        if let Some((miss, q_errors)) = &self.bias {
            learnt.bias.score(q_errors[0], q_errors[1]);
            learnt.bias.learn(&miss.features, miss.error, miss.floor);
        }
    }

    pub fn miss(&self) -> Option<&Miss> {
        self.bias.as_ref().map(|(miss, _)| miss)
    }
}
