BEGIN TRANSACTION;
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
	result TEXT, submission VARCHAR, study VARCHAR, job VARCHAR, title TEXT, formula TEXT, warnings JSON, pruned_at DOUBLE, 
	PRIMARY KEY (id)
);
INSERT INTO "analyses" VALUES('8ddf6ec140d28bd3','pooled','d','ana','0.6.0','succeeded',10,1.79774433934973454471e+09,1.79774433964657616618e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null,"knots":{},"events":{}},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{},"heterogeneity":{"Intercept":{"statistic":4.228048427095457,"df":1,"p_value":0.039761134035047045,"i_squared":0.7634842605889994,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":-0.0015009013367935226,"se":0.06377966338410815},"s1":{"estimate":0.1797975693350336,"se":0.060954270996327886}}},"x":{"statistic":0.6240082769729873,"df":1,"p_value":0.4295616734778007,"i_squared":0.0,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":0.4381189824139715,"se":0.06263811890644126},"s1":{"estimate":0.510036349318332,"se":0.06606807241156593}}}},"borrowing":{},"correlation":{"terms":["Intercept","x"],"matrix":[[1.0,0.07114638040731178],[0.07114638040731178,1.0]]},"term_columns":{},"wald_tests":{},"predictor":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]}},"provenance":{"version":"0.6.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]},"rounds":3,"bytes":3674,"format":1}}','7afa30df1d07e787cd45ea267321f8ca',NULL,NULL,NULL,'y ~ x','[]',1.79774433972620892524e+09);
INSERT INTO "analyses" VALUES('6b530830bc777885','pooled','d','ana','0.6.0','succeeded',10,1.79774433974694228168e+09,1.79774433983638620379e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907,"p_value":0.04416757551147907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633,"p_value":9.186947728193564e-25}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null,"knots":{},"events":{}},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{},"heterogeneity":{"Intercept":{"statistic":4.228048427095457,"df":1,"p_value":0.039761134035047045,"i_squared":0.7634842605889994,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":-0.0015009013367935226,"se":0.06377966338410815},"s1":{"estimate":0.1797975693350336,"se":0.060954270996327886}}},"x":{"statistic":0.6240082769729873,"df":1,"p_value":0.4295616734778007,"i_squared":0.0,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":0.4381189824139715,"se":0.06263811890644126},"s1":{"estimate":0.510036349318332,"se":0.06606807241156593}}}},"borrowing":{},"correlation":{"terms":["Intercept","x"],"matrix":[[1.0,0.07114638040731178],[0.07114638040731178,1.0]]},"term_columns":{},"wald_tests":{},"predictor":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]}},"provenance":{"version":"0.6.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","title":null,"exposure":[],"study":null,"cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"external_terms":[],"contrasts":{},"margins":[]},"rounds":3,"bytes":3674,"format":1}}','927a29c65a2d8df668698f3be9a0d88b',NULL,NULL,NULL,'y ~ x','[]',NULL);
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
INSERT INTO "assignments" VALUES('db2f31c63af7dc4dbc045d37b991d112','6b530830bc777885',1,'s0','answered','eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d','1c7024a0f6055886148d6f25d5b5fcc22750b64d782df9c1847ac7c6267578ae1cdefb8b734ade6d9af34b43c82c049d2e5378bfa156f69a2188ec0cc5e7170a','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":-0.018238153900198117,"squares":423.0312809515658},"classes":{},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('f7d47c6b946a0561c7710090b8978671','6b530830bc777885',1,'s1','answered','71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8','953fbf28cd2c489d7d3365f838b51620e0e18d5b2a362c8dabd794b7ecd507a30fcbb81be0388c493921c9b8b6ee35c954f39c74d419fe914f807fa76f95140b','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('7b977e68fe8a76e224e672624588d9c6','6b530830bc777885',2,'s0','answered','eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d','7ab6a78d094551999ea85e82022afc17de04d7c0fbb107966857e3bbda08b72f124da3dc3a290f0e1f32b087666dc4ab7137c8190b379bda58e1c05a5eaf770f','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":212.35951560386005,"gradient":[22.501668312510912,-139.46493857900128],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('9cb59cbb71ee9001ac5af75e1c2fb7ef','6b530830bc777885',2,'s1','answered','71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8','fd51857bea9c01dca6acbd51072a6615f790482405d46a87f514b458fba93b9091c94a0688dc61bd5ea8df3c53084991ea2856869e9fb1a5dfe72e494e4d4e07','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":199.71629665511233,"gradient":[-22.501668312511015,-133.08354357536385],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('bde14e7ea9aa086347f153570bc9473e','6b530830bc777885',3,'s0','answered','eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d','d59ca3cab77f2ece777901d9dd1f48779aba4c9e690e9e22b9b949567dc8b410027146facf3a25f728e3893812a6e25686be38ea23623673b468dc5dfa752c07','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true,"score_outer":true}}','{"kind":"likelihood_value","rows":300,"loss":183.05304576255654,"gradient":[27.19477060077409,10.278481621178136],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]],"score_outer":[[366.10609152511313,24.57530522854902],[24.57530522854902,374.998295038375]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('fc61884f0c0093acdf20170f5d102239','6b530830bc777885',3,'s1','answered','71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8','a7ef409cb7ac4e05e0c664df4e627278bc51453f3f41b5313ca925db0ec2c9ad8d0e83783e6e2b4e7a6bf9a6607199f7952cb86640d00618a1442b07d72a3c03','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true,"score_outer":true}}','{"kind":"likelihood_value","rows":300,"loss":167.19404187122007,"gradient":[-27.194770600774046,-10.278481621178138],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]],"score_outer":[[334.38808374244013,-1.9409161678343985],[-1.9409161678343985,263.1918940725224]]}',NULL,NULL);
CREATE TABLE events (
	number INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	actor VARCHAR NOT NULL, 
	action VARCHAR NOT NULL, 
	subject VARCHAR NOT NULL, digest VARCHAR, 
	PRIMARY KEY (number)
);
INSERT INTO "events" VALUES(1,1.79774433911757493013e+09,'test','site_invited','s0','5955c387be30668a81c934eb93303921c69748995689edb955e2ce364b73b287');
INSERT INTO "events" VALUES(2,1.79774433914349389069e+09,'site s0','site_enrolled','eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d','987133264ba6fae1d835e96353eb6b4c0852552031d08a543b4a596babdf6bb5');
INSERT INTO "events" VALUES(3,1.79774433914804100988e+09,'test','site_invited','s1','6af11845e0e445090dcb5dca4a04fa8b5bde10d1813bbc566cf232a520e47009');
INSERT INTO "events" VALUES(4,1.79774433915996289254e+09,'site s1','site_enrolled','71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8','471c4c3f499603b555ba645e453a780bcd6fccd403b91c45a7760ec869c9ec86');
INSERT INTO "events" VALUES(5,1.79774433922329592702e+09,'test','token_created','80e75b192a90 (analyst ana)','3984c0f6023df2ef720fe00c1f47965eeda412fb791a3cfbba0019d7c99bfcc9');
INSERT INTO "events" VALUES(6,1.79774433935152792929e+09,'ana','analysis_submitted','8ddf6ec140d28bd3','6267789eb8c1b0d76b17d0e880df100b9a4d9aee5fa7e54c4b1026215508611f');
INSERT INTO "events" VALUES(7,1.79774433972840595244e+09,'console admin','analysis_pruned','8ddf6ec140d28bd3','3b4c6f8631b2a9170366cd3bf920139e309b34e69a0a6f26739bafc26277a88a');
INSERT INTO "events" VALUES(8,1.7977443397476410865e+09,'ana','analysis_submitted','6b530830bc777885','33e7e17c383075552812327f3ebe972ab45dbb6b6eee853a673f40ba4e503aa3');
CREATE TABLE invitations (
	digest VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	used_by VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "invitations" VALUES('bb1e2d94561517d62127d318e697447f07df971df48cfa0477bb15a333176ee1','s0',1.79774439911453914634e+09,'eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d');
INSERT INTO "invitations" VALUES('61788b75a6219eef1fca310c4771b20981b7fd6f1b901edbdc7048c3d59f891e','s1',1.79774439914744663237e+09,'71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8');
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
INSERT INTO "pulse" VALUES(1,0.0);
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
INSERT INTO "rounds" VALUES('6b530830bc777885',1,'agreeing the design',1.79774433975532579423e+09);
INSERT INTO "rounds" VALUES('6b530830bc777885',2,'evaluating the likelihood',1.79774433977898550037e+09);
INSERT INTO "rounds" VALUES('6b530830bc777885',3,'evaluating the likelihood',1.79774433980484271049e+09);
CREATE TABLE sites (
	name VARCHAR NOT NULL, 
	public_key VARCHAR NOT NULL, 
	datasets JSON NOT NULL, 
	version VARCHAR, 
	last_seen DOUBLE, revoked_at DOUBLE, offer JSON, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('s0','eed31b8c81d4dd09c01cace13d3170aeebcbc25de0abc0dbd7c9f12ad9450e8d','["d"]','test',1.79774433975776433943e+09,NULL,NULL);
INSERT INTO "sites" VALUES('s1','71289ac061584e1dca2e77b495426ecef2859d8a1a2e872ef2b3877b33dc88b8','["d"]','test',1.79774433977062273026e+09,NULL,NULL);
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
	created_at DOUBLE NOT NULL, revoked_at DOUBLE, expires_at DOUBLE, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('80e75b192a901ea72b629a8337ddf2974c9bb2d4538653ba5909a55160ebb6a0','ana','analyst',1.79774433922119903565e+09,NULL,NULL);
CREATE UNIQUE INDEX sites_by_key ON sites (public_key);
CREATE INDEX nonces_by_expiry ON nonces (expires_at);
CREATE INDEX analyses_by_time ON analyses (submitted_at);
CREATE INDEX analyses_by_state ON analyses (state);
CREATE INDEX assignments_by_site ON assignments (site, state);
CREATE UNIQUE INDEX assignments_by_round ON assignments (analysis, round, site);
CREATE UNIQUE INDEX analyses_by_submission ON analyses (analyst, submission);
CREATE INDEX analyses_by_study ON analyses (study, job);
COMMIT;
