//! How each way of answering did on one exact report, and the track records that this moves.

use crate::estimate::{Basis, Evidence, Features, bias_features, calibration_for, correct_bias};
use crate::stats::{Learnt, PriorStrength};
use crate::types::q_error;

pub struct Scores {
    basis: Basis,
    q_error: f64,
    /// The factor on the error bounds at which the likely range would just have held the count.
    calibration: f64,
    /// The q-error at each of [`PriorStrength::CANDIDATES`], if the sample had a say.
    by_strength: Option<[f64; PriorStrength::CANDIDATES.len()]>,
    /// The features of an estimate that the bias model may correct.
    features: Option<Features>,
    /// The estimate before that correction.
    plain: f64,
    actual: f64,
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
            features: bias_features(evidence, plain),
            plain: plain.rows,
            actual,
        }
    }

    pub fn record(&self, learnt: &mut Learnt) {
        let Self { plain, actual, .. } = *self;
        learnt.usual_error.push(self.q_error);
        learnt.calibration[self.basis as usize].push(self.calibration);
        self.by_strength.inspect(|q_errors| learnt.prior_strength.score(q_errors));
        if let Some(features) = &self.features {
            let corrected = features.corrected(plain, learnt.bias.expected(&features.digests));
            learnt.bias.score(q_error(plain, actual), q_error(corrected, actual));
        }
        self.teach_bias(learnt);
    }

    pub fn teach_bias(&self, learnt: &mut Learnt) {
        if let Some(features) = &self.features {
            let [error, floor] = [self.actual, 0.0].map(|rows| features.error(self.plain, rows));
            learnt.bias.learn(&features.digests, error, floor);
        }
    }
}
