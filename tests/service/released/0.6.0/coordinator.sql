BEGIN TRANSACTION;
CREATE TABLE accounts (
	name VARCHAR NOT NULL, 
	issuer VARCHAR NOT NULL, 
	subject VARCHAR NOT NULL, 
	PRIMARY KEY (name)
);
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0004');
CREATE TABLE analyses (
	id VARCHAR NOT NULL, 
	method VARCHAR NOT NULL, 
	dataset VARCHAR, 
	analyst VARCHAR NOT NULL, 
	version VARCHAR NOT NULL, 
	state VARCHAR NOT NULL, 
	revision INTEGER NOT NULL, 
	submitted_at DOUBLE NOT NULL, 
	finished_at DOUBLE, 
	error TEXT, 
	spec TEXT NOT NULL, 
	result TEXT, submission VARCHAR, study VARCHAR, job VARCHAR, title TEXT, formula TEXT, warnings JSON, queued BOOLEAN, pruned_at DOUBLE, 
	PRIMARY KEY (id)
);
INSERT INTO "analyses" VALUES('cd64ca30abc8daa5','pooled','d','ana','0.6.0','succeeded',10,1.79774473267559432984e+09,1.79774473460305237769e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null,"knots":{},"events":{}},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{},"heterogeneity":{"Intercept":{"statistic":4.228048427095457,"df":1,"p_value":0.039761134035047045,"i_squared":0.7634842605889994,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":-0.0015009013367935226,"se":0.06377966338410815},"s1":{"estimate":0.1797975693350336,"se":0.060954270996327886}}},"x":{"statistic":0.6240082769729873,"df":1,"p_value":0.4295616734778007,"i_squared":0.0,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":0.4381189824139715,"se":0.06263811890644126},"s1":{"estimate":0.510036349318332,"se":0.06606807241156593}}}},"borrowing":{},"correlation":{"terms":["Intercept","x"],"matrix":[[1.0,0.07114638040731178],[0.07114638040731178,1.0]]},"term_columns":{},"wald_tests":{},"predictor":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]}},"provenance":{"version":"0.6.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]},"rounds":3,"bytes":3674,"format":1}}','2e3a09e5f0861826a62a0280ee5bfeff',NULL,NULL,NULL,'y ~ x','[]',0,1.79774473472289013863e+09);
INSERT INTO "analyses" VALUES('30b50e31d002617b','pooled','d','ana','0.6.0','succeeded',10,1.79774473476527738569e+09,1.79774473487887835503e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null,"knots":{},"events":{}},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{},"heterogeneity":{"Intercept":{"statistic":4.228048427095457,"df":1,"p_value":0.039761134035047045,"i_squared":0.7634842605889994,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":-0.0015009013367935226,"se":0.06377966338410815},"s1":{"estimate":0.1797975693350336,"se":0.060954270996327886}}},"x":{"statistic":0.6240082769729873,"df":1,"p_value":0.4295616734778007,"i_squared":0.0,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":0.4381189824139715,"se":0.06263811890644126},"s1":{"estimate":0.510036349318332,"se":0.06606807241156593}}}},"borrowing":{},"correlation":{"terms":["Intercept","x"],"matrix":[[1.0,0.07114638040731178],[0.07114638040731178,1.0]]},"term_columns":{},"wald_tests":{},"predictor":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]}},"provenance":{"version":"0.6.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]},"rounds":3,"bytes":3674,"format":1}}','c2a9ed2b14f2657d8db837da692bcd64',NULL,NULL,NULL,'y ~ x','[]',0,NULL);
CREATE TABLE assignments (
	id VARCHAR NOT NULL, 
	analysis VARCHAR NOT NULL, 
	round INTEGER NOT NULL, 
	site VARCHAR NOT NULL, 
	state VARCHAR NOT NULL, 
	public_key VARCHAR, 
	signature VARCHAR, 
	request TEXT NOT NULL, 
	reply TEXT, approving_since DOUBLE, failure VARCHAR, 
	PRIMARY KEY (id), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "assignments" VALUES('81cf38500113efefd958c358b3a74379','30b50e31d002617b',1,'s0','answered','176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59','52fc4651377b3767cb6e9e13455a60e87f12ad75ae6365ef9dfe929312219ff8e9b586fc27444ed1837f5f3128e3ecaf911ebc8786b9e8ece6bc80023337e50f','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":-0.018238153900198117,"squares":423.0312809515658},"classes":{},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('46cd7ed5880ef8081aeaf879b437ec8a','30b50e31d002617b',1,'s1','answered','4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad','939c49e882aea270d41afe7518dd45aa55014dfbc45351e465223558533bf5563825672731bc612770ebd83394f687e804d68c72a5b6c814215a84ced7324708','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('2a1c3cdb8225f739bca32126932127b6','30b50e31d002617b',2,'s0','answered','176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59','3a603b1d26bac5b456f34a2566f88cfb89dff096834ced5de0401b6ce668072a24fe83ff1929ae0acfff54784e487fb6729e1c456e7e3b9a80891067e0820d04','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":212.35951560386005,"gradient":[22.501668312510912,-139.46493857900128],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('e0590a1c12a7e310b31d4b7df577d9e3','30b50e31d002617b',2,'s1','answered','4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad','c7045abe274267c01c182d87d09ce8d23b3b86f0a4681a12902e40603313abdc86887ea041f56f8c83913ca69097492930a954618c3ec084a30e6d16f7962401','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":199.71629665511233,"gradient":[-22.501668312511015,-133.08354357536385],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('913346a1c76867b1304e4965d6ea1f8c','30b50e31d002617b',3,'s0','answered','176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59','d705125bdab2dedd11cc3ba5ab01b67c9e2cda617b72b8c048893434cc8d221eee28074821e869e59b4ccea36ae8efe8159856fe1bb7631a0914f48ccae28305','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true,"score_outer":true}}','{"kind":"likelihood_value","rows":300,"loss":183.05304576255654,"gradient":[27.19477060077409,10.278481621178136],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]],"score_outer":[[366.10609152511313,24.57530522854902],[24.57530522854902,374.998295038375]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('a5e04e71472bc21b778fa6a117e625f2','30b50e31d002617b',3,'s1','answered','4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad','97cc34955644672009abf3fe9fb0f6bac6274d4f8a8374ab5ec694a014a62ae013c719a408dd6e2d4f7cba0c0cca56bc0b855bc090de788d12bc146b76da3908','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true,"score_outer":true}}','{"kind":"likelihood_value","rows":300,"loss":167.19404187122007,"gradient":[-27.194770600774046,-10.278481621178138],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]],"score_outer":[[334.38808374244013,-1.9409161678343985],[-1.9409161678343985,263.1918940725224]]}',NULL,NULL);
CREATE TABLE events (
	number INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	actor VARCHAR NOT NULL, 
	action VARCHAR NOT NULL, 
	subject VARCHAR NOT NULL, digest VARCHAR, 
	PRIMARY KEY (number)
);
INSERT INTO "events" VALUES(1,1.79774473214900207523e+09,'test','site_invited','s0','f7f6722695a988fab8aee50d4d7e7062d46b94ebb20a8cc04541c4d193df4aac');
INSERT INTO "events" VALUES(2,1.79774473221490693093e+09,'site s0','site_enrolled','176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59','4778cd977b0d76509bdebd75b58bf91803d7475dfda4252550620d6346950978');
INSERT INTO "events" VALUES(3,1.79774473223947596554e+09,'test','site_invited','s1','87d4f0cf8a0be5196c1d46ecb7347101cd1fed26731b19d44019469229e13b16');
INSERT INTO "events" VALUES(4,1.79774473226091790201e+09,'site s1','site_enrolled','4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad','80936c6e76cd99393cb1da58fbe64cf131bf78f46fa7ce1b4c55de225cc28149');
INSERT INTO "events" VALUES(5,1.79774473236047697063e+09,'test','token_created','bac38695dcd0 (analyst ana)','23fa3ba7f0dfe9a78d326525545262a7378f54be28067103a4fd5e36dd818aed');
INSERT INTO "events" VALUES(6,1.79774473267863392827e+09,'ana','analysis_submitted','cd64ca30abc8daa5','fea6f1472e346b405f4b476dd035ba06eb336125b981af3659afee511c96b643');
INSERT INTO "events" VALUES(7,1.79774473472609210011e+09,'console admin','analysis_pruned','cd64ca30abc8daa5','b92bfa7e289bde9c467c753b883ef35ea7cf18996e9a36cbd4cf5c397cc09c63');
INSERT INTO "events" VALUES(8,1.79774473476613688466e+09,'ana','analysis_submitted','30b50e31d002617b','b5b6bfa8372064a0ee8dfd16fbf13fc6defc474afb9294310900c659a4e0eda8');
CREATE TABLE invitations (
	digest VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	used_by VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "invitations" VALUES('ca3e344d6d968764a645dae9209ffc5181948ef45a44622db6fa945dff71fdc9','s0',1797744792.13712,'176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59');
INSERT INTO "invitations" VALUES('f725615d95d6c54be3398013aa7a4dc23fc4c88db26fbb1f0191911cf9033149','s1',1.79774479223412156107e+09,'4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad');
CREATE TABLE leases (
	analysis VARCHAR NOT NULL, 
	holder VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis)
);
CREATE TABLE nonces (
	nonce VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (nonce)
);
CREATE TABLE pulse (
	id INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "pulse" VALUES(1,1.79774473372801542282e+09);
CREATE TABLE retired_keys (
	public_key VARCHAR NOT NULL, 
	PRIMARY KEY (public_key)
);
CREATE TABLE rounds (
	analysis VARCHAR NOT NULL, 
	number INTEGER NOT NULL, 
	title VARCHAR NOT NULL, 
	opened_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis, number), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "rounds" VALUES('30b50e31d002617b',1,'agreeing the design',1.79774473477460217476e+09);
INSERT INTO "rounds" VALUES('30b50e31d002617b',2,'evaluating the likelihood',1.79774473480412149426e+09);
INSERT INTO "rounds" VALUES('30b50e31d002617b',3,'evaluating the likelihood',1.79774473483099317544e+09);
CREATE TABLE sites (
	name VARCHAR NOT NULL, 
	public_key VARCHAR NOT NULL, 
	datasets JSON NOT NULL, 
	version VARCHAR, 
	last_seen DOUBLE, revoked_at DOUBLE, offer JSON, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('s0','176eec42c699cb3d77c8de0e02da2a8d3ea24217ccffa088683ad6fa97c92f59','["d"]','test',1.79774473477889227862e+09,NULL,NULL);
INSERT INTO "sites" VALUES('s1','4b360221103a40f3967471dd9425722e0e6f170bfd5d6a09209380ef5b28e3ad','["d"]','test',1.79774473478740501406e+09,NULL,NULL);
CREATE TABLE studies (
	id VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE study_people (
	study VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	PRIMARY KEY (study, name), 
	FOREIGN KEY(study) REFERENCES studies (id)
);
CREATE TABLE study_plans (
	study VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	proposed_at DOUBLE NOT NULL, 
	"plan" TEXT NOT NULL, 
	PRIMARY KEY (study, version), 
	FOREIGN KEY(study) REFERENCES studies (id)
);
CREATE TABLE study_sites (
	study VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	approved VARCHAR, 
	withdrawn_at DOUBLE, 
	PRIMARY KEY (study, site), 
	FOREIGN KEY(study) REFERENCES studies (id)
);
CREATE TABLE tokens (
	digest VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	role VARCHAR NOT NULL, 
	created_at DOUBLE NOT NULL, revoked_at DOUBLE, expires_at DOUBLE, sign_on VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('bac38695dcd0a777b3c07f6646133c61b63b1098b21917007474f4761a9e8580','ana','analyst',1.79774473235800576207e+09,NULL,NULL,NULL);
CREATE UNIQUE INDEX sites_by_key ON sites (public_key);
CREATE INDEX nonces_by_expiry ON nonces (expires_at);
CREATE INDEX analyses_by_state ON analyses (state);
CREATE INDEX analyses_by_time ON analyses (submitted_at);
CREATE UNIQUE INDEX assignments_by_round ON assignments (analysis, round, site);
CREATE INDEX assignments_by_site ON assignments (site, state);
CREATE UNIQUE INDEX analyses_by_submission ON analyses (analyst, submission);
CREATE INDEX analyses_by_study ON analyses (study, job);
CREATE UNIQUE INDEX accounts_by_subject ON accounts (issuer, subject);
COMMIT;
