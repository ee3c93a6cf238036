//! Smart-ID, Mobile-ID and the ID-card.
