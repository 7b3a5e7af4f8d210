use super::keys::{Keys, Salting};
use super::*;

/// The example of RFC 7677, section 3, whose password is "pencil".
const SALT: &str = "W22ZaJ0SNY7soEsUEjb6gQ==";
const OUR_NONCE: &str = "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
const FIRST: &str = "n,,n=user,r=rOprNGfwEbeRWgbNEkqO";
const LAST: &str = "c=biws,r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,\
                    p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=";

fn keys(password: &str) -> Keys {
    Keys::derive(password.as_bytes(), Salting::parse(SALT, "4096").unwrap())
}

fn pencil() -> Verifier {
    let keys = keys("pencil");
    let (stored, server) = (BASE64.encode(keys::hash(&keys.client_key)), BASE64.encode(keys.server_key));
    Verifier::parse(&format!("SCRAM-SHA-256$4096:{SALT}${stored}:{server}")).unwrap()
}

/// A whole exchange between our two roles.
async fn exchange(
    verifier: &Verifier,
    offered: Option<&[u8]>,
    credential: &Credential,
    binding: Binding,
) -> Result<Credential, ScramError> {
    let client = ClientExchange::new(binding, nonce()?);
    let (mechanism, first) = (client.mechanism().as_bytes(), client.first());
    let server = ServerExchange::start(verifier, offered, mechanism, first.as_bytes(), &nonce()?)?;
    let challenge = client.read_challenge(server.challenge().as_bytes())?;
    let (last, signature) =
        client.prove(&challenge, &credential.scram_keys(&challenge.salting).await.unwrap());
    let (revealed, answer) = server.finish(last.as_bytes())?;
    assert_eq!(
        signature.check(format!("v={}", BASE64.encode([0; 32])).as_bytes()),
        Err(ScramError::WrongProof)
    );
    signature.check(answer.as_bytes())?;
    Ok(revealed)
}

#[test]
fn the_server_role_follows_the_standard_example() {
    let verifier = pencil();
    let server =
        ServerExchange::start(&verifier, None, SCRAM.as_bytes(), FIRST.as_bytes(), OUR_NONCE).unwrap();
    assert_eq!(server.challenge(), format!("r=rOprNGfwEbeRWgbNEkqO{OUR_NONCE},s={SALT},i=4096"));
    let (revealed, answer) = server.finish(LAST.as_bytes()).unwrap();
    assert_eq!(answer, "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=");
    assert_eq!(revealed, keys("pencil").into());
}

#[test]
fn no_altered_or_shortened_message_passes() {
    let verifier = pencil();
    let attempt = |first: &[u8], last: &[u8]| {
        ServerExchange::start(&verifier, None, SCRAM.as_bytes(), first, OUR_NONCE)?.finish(last)
    };
    let damaged = |message: &'static str| {
        (0..message.len()).flat_map(move |index| {
            let mut flipped = message.as_bytes().to_vec();
            flipped[index] ^= 1;
            [flipped, message.as_bytes()[..index].to_vec()]
        })
    };
    assert!(damaged(FIRST).all(|first| attempt(&first, LAST.as_bytes()).is_err()));
    assert!(damaged(LAST).all(|last| attempt(FIRST.as_bytes(), &last).is_err()));
}

#[tokio::test]
async fn revealed_keys_log_in_again_but_only_with_the_same_salt() {
    let verifier = pencil();
    let revealed =
        exchange(&verifier, None, &Credential::password("pencil"), Binding::Unwanted).await.unwrap();
    assert!(exchange(&verifier, None, &revealed, Binding::Unwanted).await.is_ok());
    assert!(revealed.scram_keys(&Salting::parse("AAAA", "4096").unwrap()).await.is_none());
    assert_eq!(revealed.cleartext(), None);
}

#[tokio::test]
async fn a_wrong_password_and_a_decoy_fail_alike() {
    let salter = Salter::new().unwrap();
    for verifier in [salter.verifier("ann", b"right"), salter.decoy("ann")] {
        let outcome = exchange(&verifier, None, &Credential::password("wrong"), Binding::Unwanted).await;
        assert_eq!(outcome, Err(ScramError::WrongProof));
    }
    assert!(salter.decoy("ann").salting == salter.verifier("ann", b"right").salting);
    assert!(salter.decoy("ann").salting != salter.decoy("bob").salting);
}

#[tokio::test]
async fn channel_binding_exposes_a_man_in_the_middle() {
    let (verifier, password) = (pencil(), Credential::password("pencil"));
    let ours = Some(&b"our certificate"[..]);
    let bound = |certificate: &str| Binding::EndPoint(certificate.into());
    assert!(exchange(&verifier, ours, &password, bound("our certificate")).await.is_ok());
    assert!(exchange(&verifier, ours, &password, Binding::Unwanted).await.is_ok());
    assert!(exchange(&verifier, None, &password, Binding::NotOffered).await.is_ok());
    for binding in [bound("another certificate"), Binding::NotOffered] {
        assert!(matches!(exchange(&verifier, ours, &password, binding).await, Err(ScramError::Binding(_))));
    }
    assert!(matches!(exchange(&verifier, None, &password, bound("")).await, Err(ScramError::Malformed(_))));
}

#[test]
fn a_hostile_challenge_is_refused() {
    let client = ClientExchange::new(Binding::Unwanted, "ours".into());
    assert!(client.read_challenge(b"r=ourstheirs,s=AAAA,i=4096").is_ok());
    for challenge in
        ["r=theirs,s=AAAA,i=4096", "r=ours1,s=AAAA,i=0", "r=ours1,s=AAAA,i=2000000000", "r=ours1", ""]
    {
        assert!(client.read_challenge(challenge.as_bytes()).is_err(), "{challenge}");
    }
}

#[test]
fn passwords_are_normalized_as_postgres_does() {
    assert_eq!(keys("I\u{AD}X").client_key, keys("\u{2168}").client_key);
    // A prohibited character switches normalization off.
    assert_ne!(keys("I\u{AD}X\u{7}").client_key, keys("IX\u{7}").client_key);
}
