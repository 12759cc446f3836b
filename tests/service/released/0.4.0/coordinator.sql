BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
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
	result TEXT, submission VARCHAR, 
	PRIMARY KEY (id)
);
INSERT INTO "analyses" VALUES('6e32fe73d5a79282','pooled','d','ana','0.4.0','succeeded',16,1.79773315678435850143e+09,1.79773315717090058328e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"cox","formula":"Surv(time, died) ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"contrasts":{},"margins":[]}','{"method":"pooled","estimates":[{"term":"x","estimate":0.5429103078586311,"se":0.05653610935332999,"lower":0.4321015697000863,"upper":0.653719046017176,"p_value":7.773010216702727e-22}],"comparisons":{"internal_only":[{"term":"x","estimate":0.5429103078586311,"se":0.05653610935332999,"lower":0.4321015697000863,"upper":0.653719046017176,"p_value":7.773010216702727e-22}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0,"suppressed":null,"members":null,"flow":null}],"warnings":[],"details":{"design":{"terms":["x"],"levels":{"died":["0","1"]},"withheld":{},"event":{"column":"died","value":"1"},"treatment":null,"knots":{}},"algorithm":"newton","iterations":4,"trace":[{"algorithm":"newton","objective":1977.4483784563142,"estimates":[0.0]},{"algorithm":"newton","objective":1930.1813005371773,"estimates":[0.5216174955650721]},{"algorithm":"newton","objective":1930.1103073647778,"estimates":[0.542878414478183]},{"algorithm":"newton","objective":1930.1103072056599,"estimates":[0.5429103077872348]}],"sigma":null,"externals":{},"heterogeneity":{"x":{"statistic":3.7480193645894953,"df":1,"p_value":0.052870125098546814,"i_squared":0.7331924137191522,"furthest":["s0","s1"],"site_estimates":{"s0":{"estimate":0.6447124805361532,"se":0.07730959430315265},"s1":{"estimate":0.42466471549786644,"se":0.08332059653056202}}}},"borrowing":{},"correlation":{"terms":["x"],"matrix":[[1.0]]},"term_columns":{},"wald_tests":{},"predictor":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"}},"provenance":{"version":"0.4.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"cox","formula":"Surv(time, died) ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"contrasts":{},"margins":[]},"rounds":5,"bytes":5337,"format":1}}','53c0872c89223d991958671fa69900d6');
INSERT INTO "analyses" VALUES('8955e535bc451c92','pooled','d','ana','0.4.0','running',8,1.79773315728249502183e+09,NULL,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"where":[],"derive":{},"on_site_loss":"continue","cautions":null,"cluster":null,"weights":null,"missing":"drop","imputations":20,"family":"cox","formula":"Surv(time, died) ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[],"contrasts":{},"margins":[]}',NULL,'eb192c0324c4f2afa507e88b157d6845');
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
INSERT INTO "assignments" VALUES('f930d25c7d752ba99a6df15d16d06dde','6e32fe73d5a79282',1,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','bea7ee3acbf0ac7ca0b784164dabc9e64c49a6feba88d321f53332e1467a35c2277259e8b794cdde971822d4278e9ef9b0a89142fea21a5986bbc2493ae19e03','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{"died":["0","1"]},"merged":[],"yes_no":[],"response":null,"classes":{"0":92,"1":208},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('a1f352845c301ff786ebb2bf8d53361c','6e32fe73d5a79282',1,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','e56b36a7bc7df6fabbffaa10f72ea72840393d5536cfeef3d6f9da4ec78a20c4c8ba79e6f9aa98d6d28612c4fd827ef4dbb034d22ddb63cddca304a4cf9add0b','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{"died":["0","1"]},"merged":[],"yes_no":[],"response":null,"classes":{"0":93,"1":207},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('0ff1e43e226c3b56f4f0cfb95dc06804','6e32fe73d5a79282',2,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','f2ec1f2ee275ec0d42896971be45b250c7db5c3be10906b7a2e3dbbdb7b8910eea7b8e13a575ec85c4015c4d18dfd7501278098b376c1276c5fdd4e29dea1f02','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":991.9123945459356,"gradient":[-116.5105779091702],"hessian":[[195.4475596458715]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('0e281c67ffe376d04a6375dd0c5c9849','6e32fe73d5a79282',2,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','ca544a13311959b7abb93f22233485a4c5b4271c052c777e932e1d8d666024b572b31a22bbe1725b84c1bd107f70eaba0b3426dc540391d88b56653d961a2602','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":985.5359839103786,"gradient":[-65.53108289974409],"hessian":[[164.00206839027683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('f3164a666c162e8884de475e38360246','6e32fe73d5a79282',3,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','040cbc0a7e44d11403ab7831c73c58dd4ebd4bcfe3f26033a6a5ca67c11b3a060136fe075941e18beaaf1a9206e75fe92dcd592c949363d92fea6634b7216a08','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.506445539541933],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":957.3555565487306,"gradient":[-21.323255118184427],"hessian":[[179.1833615999842]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('566bacc069cd45e873ac4c59f7d93dc6','6e32fe73d5a79282',3,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','e389b213361856d0be167fd0c550c67ce39fe94c94d42741a46bdde41b7ce2b6295e8da4bc3c6fb465a1ce9e1b181ecc88c46981c189e358ee95ff9e9935d408','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.506445539541933],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":972.8257439884466,"gradient":[14.451766101261143],"hessian":[[153.6970384308066]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('451c9b15d3fa0ae1934e99d7536bc650','6e32fe73d5a79282',4,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','bd3fd9cb3dfd4f48ce6fe5b69163558082f59f10286d0bea113606d5476db69b212d633455e33236fe4f5c7904f8fa5872cbc8a4f43088f728a3e4a3a2f8d405','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.5270880556416724],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":956.9535077765299,"gradient":[-17.633099049128496],"hessian":[[178.34381611124624]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('0ad68e6e7898cd57ad5941f295a49686','6e32fe73d5a79282',4,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','bbbeac60a5e53460eaa6e1307cfaa5c331608fcbf179efc39e772b4ff3ecda6087b0c3b2069b04c202029d3a770580ad29a1cc8735951bc581ab5c4f2c51000c','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.5270880556416724],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":973.156799588248,"gradient":[17.622821984487366],"hessian":[[153.54216337754795]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('73038049d5e77c619a110194fcb54040','6e32fe73d5a79282',5,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','36b3a22abbd8b529c2325c12d479706cc88e03f8747110a35e541d963c4d597e4dcb6919e27243b2b028c6e68e88fe0fe6c5664b399df71df3482a1c40fab706','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.5271190212903477],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":956.952961841684,"gradient":[-17.627576536848647],"hessian":[[178.34254545569732]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('0d109ab321b1daf17dab04c9cd9d7abe','6e32fe73d5a79282',5,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','92235d6661f64ea41a2229dd9bac27cb454f7a3a9bba3ed5df5d7fdab53065502fb01ef2ff699dd0a0e44a5faa737745406011f3d05c65f164428ed184643b0e','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.5271190212903477],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":973.1573453639758,"gradient":[17.627576513842534],"hessian":[[153.54194812468967]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('24655f370c6f627edb910c278e30a451','8955e535bc451c92',1,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','3d8f933858fd119397cdc31d3ee814223aeba5c8deddf6c624d4b7b0cf5f98cb59feef6cfe7bac4818ad966daa2a77904d786aaa7b69eca94ee3deb61c518003','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{"died":["0","1"]},"merged":[],"yes_no":[],"response":null,"classes":{"0":92,"1":208},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('057781f6e0ffae336cc7df43ddb18383','8955e535bc451c92',1,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','0fbd33b60f63666a30e951d7959c6b0d718c46f129d133de1de020d1920ab26214d4f0885dc4f1a7589a413a1b802dc00d32aeb02822ea10db34f23e8ee5ee02','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{"died":["0","1"]},"merged":[],"yes_no":[],"response":null,"classes":{"0":93,"1":207},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('5a8cb484359bc0b93db37a4afaae7213','8955e535bc451c92',2,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','ac96f7bdad74d4bcaeb3136e47bb06c889292aab399b24637374e62eeba5fad69e44f62fe010f6710bc8c7b36d3d1610f5f3d0ca17f698c7e46a8e2398e72d06','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":991.9123945459356,"gradient":[-116.5105779091702],"hessian":[[195.4475596458715]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('39dc9b296676e2562174e87ca54df119','8955e535bc451c92',2,'s1','answered','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','30084b1ece850db3a9a37d41a0793b4770cb650673bd4110ab1f77c45ec9416b54e4260268ad59a96633db42f2643c1f25792207c414b6cdf60d7a00f30db40b','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":985.5359839103786,"gradient":[-65.53108289974409],"hessian":[[164.00206839027683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('d092e82749749d1cb41322b26f4cff19','8955e535bc451c92',3,'s0','answered','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','511459cef1555abdad77cdc7b1bc7e526328838778c0a6b0dfbf47c14d57b7e76af53893a02f8c901f2148623b1a3f880d8bbabbfeccb7bf78b7c3d77ce4870c','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.506445539541933],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":957.3555565487306,"gradient":[-21.323255118184427],"hessian":[[179.1833615999842]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('79b0a0ad590d86b14a909f71ba57c792','8955e535bc451c92',3,'s1','open',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"time"},"event":{"column":"died"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"survival"},"columns":[{"name":"x","parts":[{"factor":{"column":"x"}}]}],"event":"1"},"standardised":{"centers":[-0.06929363760293995],"spreads":[0.9709136366166109]},"family":"cox","point":[0.506445539541933],"hessian":true}}',NULL,NULL,NULL);
CREATE TABLE events (
	number INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	actor VARCHAR NOT NULL, 
	action VARCHAR NOT NULL, 
	subject VARCHAR NOT NULL, 
	PRIMARY KEY (number)
);
INSERT INTO "events" VALUES(1,1.79773315634371376034e+09,'test','token_created','c6ab58c4283d (analyst ana)');
INSERT INTO "events" VALUES(2,1.79773315658093118672e+09,'test','site_invited','s0');
INSERT INTO "events" VALUES(3,1.79773315661541938786e+09,'site s0','site_enrolled','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5');
INSERT INTO "events" VALUES(4,1.79773315661912703512e+09,'test','site_invited','s1');
INSERT INTO "events" VALUES(5,1.79773315663269042967e+09,'site s1','site_enrolled','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8');
INSERT INTO "events" VALUES(6,1.7977331567856869698e+09,'ana','analysis_submitted','6e32fe73d5a79282');
INSERT INTO "events" VALUES(7,1.79773315727270817758e+09,'ana','result_read','6e32fe73d5a79282');
INSERT INTO "events" VALUES(8,1.79773315728715348243e+09,'ana','analysis_submitted','8955e535bc451c92');
CREATE TABLE invitations (
	digest VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	used_by VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "invitations" VALUES('d7bd61a61a1fa34cfa2d9884f0d191a15985ec23741e31d21e5f993b01c9f1bb','s0',1.79773321657778596877e+09,'6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5');
INSERT INTO "invitations" VALUES('0c3ad418852575cae46beff21ee460685094f5ba77fd5d40701469de7d27b753','s1',1.79773321661882805821e+09,'d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8');
CREATE TABLE leases (
	analysis VARCHAR NOT NULL, 
	holder VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis)
);
INSERT INTO "leases" VALUES('8955e535bc451c92','fb295e2d95cc9f18',0.0);
CREATE TABLE nonces (
	nonce VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (nonce)
);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.731803696c02376580fad877c2ef5e1c',1.79773405665622138978e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.fc9c34d154fd9300161cf32ae60167e9',1.79773405668790173532e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.07021aa205c057f653b356db2cc80576',1.79773405681966090205e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.616f10cc79da30b28397ccdcd8341b51',1.79773405684340786933e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.4a4529a66baea2b837ac480e6c0836ae',1.7977340568570933342e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.42a60ec912c66884822a093729059404',1.79773405687037968634e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.33f1f55ae50f658e2f36b0797f156cab',1.79773405689474511139e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.317849d23e885923bd7928bd321da230',1.79773405690797185903e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.7d9959bcbcb829bfec22efae2a07f8dd',1.79773405692673850057e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.9a5aa9dcbbe2822817e5fa9353342837',1.79773405693582773211e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.dfd978a86d24f291bad8b01696d0c920',1.79773405696330547333e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.0ffbb030a6726871de39ca4b747bc9d9',1.79773405698368716242e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.31bb5ec0ec0db5e5017a75f147d3a1e5',1.79773405699360895159e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.2ce4adbad2836d33a594cd1b27c5757b',1.79773405700797271732e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.83cd86f29378d7ae055133b827d7546b',1.79773405703498363487e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.7830f0e8473cb0fdfe38646ce96a4923',1.7977340570510344505e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.f52f9f0a8eefd75ef15a75c0ba6b4d70',1.79773405706359982493e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.75b73a18784427d393798cb3ac11c50b',1.79773405708273196221e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.9c4bda170f929264a59fcc2d73c375f4',1.79773405710813641549e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.625020a6cde5254d996fbbf5f4a1c531',1.79773405711805582042e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.9a2cd6d00668d0f5a454dee6173e30f2',1.79773405713546776773e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.9e7f1e3e1b2c76c632d2288be7557b42',1.79773405714634132383e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.1ac748deb8307553597b10615fe13614',1.7977340571864366531e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.79ab481fa822bdec7db1014eec11fcba',1.79773405722676157952e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.a74bfa30634c121d1efee9c74c9d686b',1.79773405729958391189e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.9170eba85c4238575372de8caf2691a1',1.79773405732124471668e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.3d94895e47827774ef2561d5a42bff33',1.79773405733150625235e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.e0a53bd1ffe16facda85b3027f8dce5d',1.79773405734375643725e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.b9103716f069da9f95d6a1495d93fe1c',1.79773405736093616485e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.a0a4c0e7c897383a053e28af411bbd5c',1.79773405738672828677e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.5af84cf71fda3d0cb79d161deeba8b52',1.797734057396007061e+09);
INSERT INTO "nonces" VALUES('d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8.7794f7ca0ca59f0c27e27fb9fc843d3b',1.79773405740672326084e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.db4aca8b501e392cd07746be9ec1a831',1.79773405742394018179e+09);
INSERT INTO "nonces" VALUES('6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5.4964f2fb3c80ccfec5d11491534972f3',1.79773405744004583363e+09);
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
INSERT INTO "rounds" VALUES('6e32fe73d5a79282',1,'agreeing the design',1.79773315682763695712e+09);
INSERT INTO "rounds" VALUES('6e32fe73d5a79282',2,'evaluating the likelihood',1.79773315688268542291e+09);
INSERT INTO "rounds" VALUES('6e32fe73d5a79282',3,'evaluating the likelihood',1.79773315695178556444e+09);
INSERT INTO "rounds" VALUES('6e32fe73d5a79282',4,'evaluating the likelihood',1.79773315702895045281e+09);
INSERT INTO "rounds" VALUES('6e32fe73d5a79282',5,'evaluating the likelihood',1797733157.09944);
INSERT INTO "rounds" VALUES('8955e535bc451c92',1,'agreeing the design',1.79773315730992746348e+09);
INSERT INTO "rounds" VALUES('8955e535bc451c92',2,'evaluating the likelihood',1.79773315736750888826e+09);
INSERT INTO "rounds" VALUES('8955e535bc451c92',3,'evaluating the likelihood',1.79773315742339205745e+09);
CREATE TABLE sites (
	name VARCHAR NOT NULL, 
	public_key VARCHAR NOT NULL, 
	datasets JSON NOT NULL, 
	version VARCHAR, 
	last_seen DOUBLE, revoked_at DOUBLE, offer JSON, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('s0','6cb30cbb77986433b00481bbad9a59926daf882057a2b9c6c8655c122f376bd5','["d"]','test',1.7977331573212447166e+09,NULL,NULL);
INSERT INTO "sites" VALUES('s1','d56085504ccc13c54e085fe2a5a1dff1c046fcb69300fac4bfcd063dd4d9e5e8','["d"]','test',1.7977331573437564373e+09,NULL,NULL);
CREATE TABLE tokens (
	digest VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	role VARCHAR NOT NULL, 
	created_at DOUBLE NOT NULL, revoked_at DOUBLE, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('c6ab58c4283dd429089b0b62be39897296c60e6d16c614680a74277185130aeb','ana','analyst',1.79773315633792400355e+09,NULL);
CREATE UNIQUE INDEX sites_by_key ON sites (public_key);
CREATE INDEX nonces_by_expiry ON nonces (expires_at);
CREATE INDEX analyses_by_time ON analyses (submitted_at);
CREATE INDEX analyses_by_state ON analyses (state);
CREATE UNIQUE INDEX assignments_by_round ON assignments (analysis, round, site);
CREATE INDEX assignments_by_site ON assignments (site, state);
CREATE UNIQUE INDEX analyses_by_submission ON analyses (analyst, submission);
COMMIT;
